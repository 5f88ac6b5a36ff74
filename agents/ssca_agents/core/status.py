"""Whether the constraints hold, as far as the samples can tell."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ssca_agents.core.state import State

LEAST_SAMPLES = 50  # standard errors from fewer are too rough for a verdict
# In standard errors. The verdict is asked for at every step, so an alarm needs more than the usual 2.
ALARM = 4.0
_SLACK_NOISE = 1.0  # in standard errors: the slack that still counts as none
_ITERATE_NOISE = 3.0  # likewise, how far x wanders about the subproblem's solution


class Status(str):
    """Equal to the string "feasible", "infeasible" or "undecided". `advice` says why, and what to try."""

    FEASIBLE: ClassVar["Status"]
    INFEASIBLE: ClassVar["Status"]
    UNDECIDED: ClassVar["Status"]
    advice: str

    def __new__(cls, word: str, advice: str | None = None) -> "Status":
        status = super().__new__(cls, word)
        status.advice = getattr(cls, word.upper()).advice if advice is None else advice
        return status

    def because(self, advice: str) -> "Status":
        """The same verdict with other advice."""
        return Status(self.value, advice)

    def noting(self, remark: str) -> "Status":
        """The same verdict with a further remark."""
        return self.because(f"{self.advice} {remark}")

    @property
    def value(self) -> str:
        return str(self)

    @property
    def name(self) -> str:
        return self.upper()

    def __reduce__(self) -> tuple[Any, ...]:
        return Status, (self.value, self.advice)


Status.FEASIBLE = Status("feasible", "Every constraint holds, to within sampling noise.")
Status.INFEASIBLE = Status(
    "infeasible",
    "The constraints with slack are missed by more than sampling noise, with the penalty at its highest. "
    "Relax them by their slack, or raise the penalty if you fixed it.",
)
Status.UNDECIDED = Status(
    "undecided", "The samples so far cannot tell whether the constraints hold. Give more."
)
CONTRADICTED = Status.UNDECIDED.because(
    "The newest samples miss a constraint that holds on the whole. Give more, or a (shorter) memory if "
    "their distribution has changed."
)
UNFINISHED = "The last subproblem missed its tolerance, so the slack and the multipliers are inexact."


def judge(state: State, inflation: float = 1.0) -> Status:
    """Feasible if both x and the subproblem's solution are; infeasible if neither is, at the highest ρ.

    Args:
        inflation: how many times too small the standard errors may be. It only ever withholds an alarm.
    """
    verdict = _weigh(state, inflation)
    return verdict.noting(UNFINISHED) if state.scalars["unfinished"] else verdict


def stuck_rows(state: State, inflation: float) -> NDArray[np.bool_]:
    """Which judged rows both x and the subproblem's solution clearly miss, at the highest ρ."""
    scalars, rows = state.scalars, slice(int(state.scalars["judged"]))
    if scalars["penalty"] < 0.5 * scalars["most_penalty"]:
        return np.zeros(rows.stop, bool)
    errors, resolution = state.errors[rows], state.resolution[rows]
    now, at_best = (state.average.values + state.offsets)[rows], (state.levels - state.margins)[rows]
    violated = np.minimum(now, at_best) > ALARM * inflation * errors + resolution
    mending = now - at_best > _ITERATE_NOISE * errors + 1e-3 * resolution
    # An unfinished subproblem shows nothing about a constraint whose multiplier may still rise.
    tried = state.multipliers[rows] >= scalars["penalty"] if scalars["unfinished"] else True
    return violated & ~mending & tried


def is_contradicted(state: State) -> bool:
    """Whether the newest samples, as they were met, clearly miss a judged row."""
    scalars, rows = state.scalars, slice(int(state.scalars["judged"]))
    allowed = ALARM * math.sqrt(scalars["recent_squares"] / scalars["weight_squares"]) * state.errors
    return bool(np.any((state.recent + state.offsets > allowed + state.resolution)[rows]))


def _weigh(state: State, inflation: float) -> Status:
    scalars, rows = state.scalars, slice(int(state.scalars["judged"]))
    if scalars["samples"] < LEAST_SAMPLES:
        return Status.UNDECIDED
    if stuck_rows(state, inflation).any():
        return Status.INFEASIBLE
    if state.margin_cuts.any():
        return Status.UNDECIDED
    errors, resolution, levels = state.errors[rows], state.resolution[rows], state.levels[rows]
    now = (state.average.values + state.offsets)[rows]
    # With a margin, noise is no excuse: the margin is there to absorb it.
    allowed = 0.0 if scalars["margin_errors"] > 0 else _ITERATE_NOISE * errors
    if not (np.all(levels <= _SLACK_NOISE * errors + resolution) and np.all(now <= allowed + resolution)):
        return Status.UNDECIDED
    return CONTRADICTED if is_contradicted(state) else Status.FEASIBLE
