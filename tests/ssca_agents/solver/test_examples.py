import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

from ssca_agents import check_gradients


def example(name):
    return SimpleNamespace(
        **runpy.run_path(str(Path(__file__).parents[3] / "scripts" / f"example_{name}.py"))
    )


def test_the_portfolio_matches_a_sample_average_solve():
    portfolio = example("portfolio")
    returns = portfolio.draw_returns(20_000, seed=0)
    result, reference = portfolio.solve_online(returns), portfolio.solve_at_once(returns)
    utility, risk = portfolio.utility_and_risk(result.x)
    assert result.status == "feasible"
    assert result.x == pytest.approx(reference, abs=0.03)
    assert utility == pytest.approx(portfolio.utility_and_risk(reference)[0], rel=0.02)
    assert risk == pytest.approx(portfolio.RISK, rel=0.04)


def test_the_depot_matches_the_closed_form():
    depot = example("depot")
    places, best = depot.draw_places(5000, seed=0), depot.closed_form()
    check_gradients(depot.g, best, places[0])
    assert depot.solve(places[:1000], starts=1).x == pytest.approx(-best, abs=0.1)
    assert depot.solve(places, starts=4).x == pytest.approx(best, abs=0.03)
