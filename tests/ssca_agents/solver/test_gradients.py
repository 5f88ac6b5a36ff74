import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hock_schittkowski import PROBLEMS
from ssca_agents import check_gradients, from_torch, minimize

PROBLEM = PROBLEMS[43]
POINT = np.array([0.7, -1.3, 0.4, 2.1])
SCALES = st.sampled_from([1e-6, 1.0, 1e6])


@given(SCALES, SCALES, st.integers(0, 3), st.integers(0, 3), st.sampled_from([0.0, -1.0, 1.01]))
def test_a_right_jacobian_passes_and_a_wrong_entry_is_named(unit, weight, row, column, factor):
    def g(x, factors):
        values, jacobian = PROBLEM.g(x / unit, 0.0)
        return weight * values, weight / unit * jacobian * factors

    factors = np.ones((4, 4))
    assert check_gradients(g, unit * POINT, factors) < 1e-5
    factors[row, column] = factor
    with pytest.raises(ValueError, match=rf"jacobian\[{row}, {column}\].*1 of 16"):
        check_gradients(g, unit * POINT, factors)


def test_the_checker_stays_within_bounds():
    def g(x, _):
        assert 0 <= x[0] <= 1
        return np.exp(x[0]), np.exp(x)

    assert max(check_gradients(g, [x], None, bounds=(0, 1)) for x in (0, 1)) < 1e-5


def test_the_checker_refuses_a_g_with_its_own_randomness():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="randomness"):
        check_gradients(lambda x, _: (rng.normal(), x), POINT, None)


def test_torch_gives_the_jacobian_of_complex_steps():
    torch = pytest.importorskip("torch")
    g = from_torch(lambda x, sample: torch.stack(PROBLEM.functions(*x)) + sample)
    with torch.no_grad():
        values, jacobian = g(POINT, np.ones(4))
    exact = PROBLEM.exact(POINT)
    assert values == pytest.approx(exact[:, 0] + 1)
    assert jacobian == pytest.approx(exact[:, 1:])


def test_minimize_on_a_torch_function():
    pytest.importorskip("torch")
    g = from_torch(lambda x, target: [((x - target) ** 2).sum(), x[0] - 1])
    assert minimize(g, [2, 2], samples=np.full((300, 2), 3.0)).x == pytest.approx([1, 3], abs=1e-3)


def test_values_cut_off_from_x_are_refused():
    torch = pytest.importorskip("torch")
    with pytest.raises(ValueError, match=r"torch\.stack"):
        minimize(from_torch(lambda x, _: torch.tensor([x.sum().item()])), [1.0], samples=[0])
