"""The best of several ascents on one subband. A single one stops at the nearest pattern, and loses 6%."""

import numpy as np

from ssca_agents.decisions.priced.balancing import balance
from ssca_agents.decisions.priced.coordinate_ascent import (
    SINRS,
    Workspace,
    ascend,
    evaluate,
    long_kernel,
    term_at,
    water_level,
)
from ssca_gym.jit.decorators import hot_kernel

# Two links conflict if one reaches the other's receiver with this share of its signal. A restart that leaves
# them both on loses 2% among 20 links.
_CONFLICT = 0.03
# An ascent is given up once it trails the best by this share of its new link's solo value. The effort then
# goes to other starts, which gains 0.1% among 10 or 20 links.
_CUTOFF = 0.2
_FEW_SENDERS = 4  # with so few the restarts find what `balance` would, and it only takes time
_TRACKING_ROUNDS = 10  # two lose 5%


@hot_kernel
def _rank(space: Workspace) -> None:
    """Fill in the senders' `on_power` and `solo_value`, and their order, without which 11% is lost."""
    for j in range(space.senders.size):
        sender, worth = space.senders[j], 0.0
        for t in range(sender.first, sender.stop):
            worth += abs(space.terms[t].weight)
        sender.on_power = water_level(worth, 0.0, sender.charge, sender.ceiling)
        sender.solo_value, sender.best = -sender.charge * sender.on_power, 0.0
        for t in range(sender.first, sender.stop):
            term = space.terms[t]
            sender.solo_value += term.weight * (
                term_at(space.tables, term, sender.on_power, 0.0)[0] - term.silent_value
            )
        place = j
        while place > 0 and space.senders[space.order[place - 1]].solo_value < sender.solo_value:
            space.order[place] = space.order[place - 1]
            place -= 1
        space.order[place] = j


@hot_kernel
def _interferes(space: Workspace, j: int, other: int) -> bool:
    """Whether sender j would much disturb the first user of another, with both switched on."""
    victim = space.senders[other]
    if victim.first == victim.stop:
        return False
    term = space.terms[victim.first]
    return space.heard[j, victim.first] * space.senders[j].on_power > max(
        _CONFLICT * term.direct * victim.on_power, term.noise
    )


@hot_kernel
def _clear_thresholds(space: Workspace) -> None:
    """Raise the powers together from zero until all that can clear their thresholds do.

    One at a time they could not: each new link would push the others back below theirs (17%).
    """
    senders = space.senders
    for j in range(senders.size):
        senders[j].power = 0.0
    for _ in range(_TRACKING_ROUNDS):
        evaluate(space)
        for j in range(senders.size):
            level = 0.0
            for t in range(senders[j].first, senders[j].stop):
                term = space.terms[t]
                needed = SINRS[0] * term.disturbed / term.direct
                if term.threshold and term.weight != 0.0 and level < needed <= senders[j].on_power:
                    level = needed
            senders[j].power = level
    # Raising all alike raises every SINR (3%). It is undone unless it is worth the power.
    before, factor = evaluate(space), 1e100
    for j in range(senders.size):
        factor = min(factor, senders[j].on_power / senders[j].power) if senders[j].power > 0.0 else factor
    for _ in range(2):
        for j in range(senders.size):
            senders[j].power = min(senders[j].power * factor, senders[j].on_power)
        if evaluate(space) >= before:
            break
        factor = 1.0 / factor


@hot_kernel
def keep_powers(space: Workspace, total: float) -> float:
    for j in range(space.senders.size):
        space.senders[j].best = space.senders[j].power
    return total


@long_kernel
def search_subband(space: Workspace, moves: int, effort: int) -> None:
    """Leave the best powers found in the senders' `power`.

    Each ascent starts from the best powers so far, with one more link switched on and those in conflict
    with it silenced, until every link has had its chance or the work exceeds `effort`. A last one starts
    from `balance`.
    """
    _rank(space)
    senders, incumbent = space.senders, 0.0
    for held in space.order:
        if effort <= 0 or senders[held].best > 0.0:
            continue
        for j in range(senders.size):
            senders[j].power = (
                0.0 if _interferes(space, j, held) or _interferes(space, held, j) else senders[j].best
            )
        senders[held].power = senders[held].on_power
        cutoff = incumbent - _CUTOFF * senders[held].solo_value if incumbent > 0.0 else -np.inf
        total, work = ascend(space, moves, held, cutoff, False)
        effort -= work
        if total > incumbent:
            incumbent = keep_powers(space, total)
    if senders.size > _FEW_SENDERS:
        balance(space)
        total = ascend(space, moves, -1, np.inf, False)[0]
        if total > incumbent:
            incumbent = keep_powers(space, total)
    if space.terms[-1].threshold:
        _clear_thresholds(space)
        total = ascend(space, moves, -1, -np.inf, False)[0]
        if total > incumbent:
            keep_powers(space, total)
    for j in range(senders.size):
        senders[j].power = senders[j].best
    ascend(space, moves, -1, -np.inf, True)
