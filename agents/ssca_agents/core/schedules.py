"""Step sizes: a number, a power law, or any function of the iteration t = 1, 2, ..."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

Schedule = float | Callable[[int], float]


@dataclass(frozen=True)
class PowerLaw:
    """The step size min(cap, scale / t**exponent) at iteration t = 1, 2, ..."""

    scale: float
    exponent: float
    cap: float = 1.0

    def __post_init__(self) -> None:
        if not (0 < self.scale < math.inf and 0 <= self.exponent < math.inf and 0 < self.cap <= 1):
            raise ValueError(f"{self} is no step size: it needs scale > 0, exponent ≥ 0 and 0 < cap ≤ 1.")

    def __call__(self, t: int) -> float:
        return min(self.cap, self.scale / t**self.exponent)


def constant_law(value: object, name: str) -> PowerLaw:
    if not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise ValueError(f"{name} is {value!r}, but a step size must be a number above 0 and at most 1.")
    return PowerLaw(float(value), 0.0)


def warn_if_divergent(step_size: Schedule, averaging: Schedule) -> None:
    """Warn of power laws outside the paper's conditions. A constant is taken as meant, for tracking."""
    laws = {"step_size": step_size, "averaging": averaging}
    faults = [
        f"{name}'s exponent {law.exponent} is not in (0.5, 1]"
        for name, law in laws.items()
        if isinstance(law, PowerLaw) and not 0.5 < law.exponent <= 1
    ]
    both = isinstance(step_size, PowerLaw) and isinstance(averaging, PowerLaw)
    if both and step_size.exponent <= averaging.exponent:  # type: ignore[union-attr]
        faults.append("step_size does not vanish faster than averaging")
    if faults:
        warnings.warn(
            f"These step sizes break the conditions under which SSCA is proved to converge: "
            f"{'; '.join(faults)}. Choose exponents with 0.5 < averaging's < step_size's ≤ 1.",
            stacklevel=4,
        )
