"""Whether the constraints hold, as far as the samples can tell."""

from enum import StrEnum

import numpy as np

from ssca_agents.core.state import State

_LEAST_SAMPLES = 50
# In standard errors. The verdict is asked for at every step, so an alarm needs more than the usual 2.
_ALARM = 4.0
_SLACK_NOISE = 1.0
_ITERATE_NOISE = 3.0


class Status(StrEnum):
    """Equal to the strings "feasible", "infeasible" and "undecided"; `advice` says what to try."""

    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNDECIDED = "undecided"

    @property
    def advice(self) -> str:
        return _ADVICE[self]

    def __repr__(self) -> str:
        return repr(self.value)


_ADVICE = {
    Status.FEASIBLE: "Every constraint holds, to within sampling noise.",
    Status.INFEASIBLE: (
        "The constraints with slack are missed by more than sampling noise, with the penalty at its highest. "
        "Relax them by their slack, or raise the penalty if you fixed it."
    ),
    Status.UNDECIDED: "The samples so far cannot tell whether the constraints hold. Give more.",
}


def judge(state: State) -> Status:
    """Feasible if both x and the subproblem's solution are; infeasible if neither is, at the highest ρ."""
    scalars, errors, resolution = state.scalars, state.errors, state.resolution
    if scalars["samples"] < _LEAST_SAMPLES:
        return Status.UNDECIDED
    now = state.average.values + state.offsets
    at_best = state.levels - state.margins
    violated = np.minimum(now, at_best) > _ALARM * errors + resolution
    mending = now - at_best > _ITERATE_NOISE * errors + 1e-3 * resolution
    if scalars["penalty"] >= 0.5 * scalars["most_penalty"] and np.any(violated & ~mending):
        return Status.INFEASIBLE
    if state.margin_cuts.any():
        return Status.UNDECIDED
    # With a margin, noise is no excuse: the margin is there to absorb it.
    allowed = 0.0 if scalars["margin_errors"] > 0 else _ITERATE_NOISE * errors
    if np.all(state.levels <= _SLACK_NOISE * errors + resolution) and np.all(now <= allowed + resolution):
        return Status.FEASIBLE
    return Status.UNDECIDED
