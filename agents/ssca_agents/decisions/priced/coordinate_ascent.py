"""Coordinate ascent towards one subband's powers in one slot that maximise a priced sum.

    Σ_t weight_t · curve_t(SINR_t) − Σ_j charge_j · power_j

A *term* t is one quantity of one user, such as its rate or its outage. Powers are shares of their limits,
and gains are SNRs at those limits. It changes one power at a time, and keeps a change only if the
sum rises, so steps and caps in a curve do not mislead it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssca_gym.jit.decorators import hot_kernel, kernel_with, record_dtype
from ssca_gym.models.sinr import link_terms
from ssca_gym.support.gains import Array

# A hot kernel that is too long to be compiled into each of its callers.
long_kernel = kernel_with(_nrt=False, fastmath={"reassoc", "contract"})

# Losses here, in `restarts` and in `search` are shares of the priced sum, on the worst network tried.
_SWEEPS = 4  # one loses 3.5%
# A small network gets twice the sweeps in the end, and a large one only three: more take 40% longer.
_POLISHING_WORK = 200
# A power stays if its water level is within this share of it: while exploring, and in the end.
# Fine throughout takes a third longer, and coarse throughout loses 1.7%.
_COARSE, _FINE = 0.5, 0.04
# Where a curve's slopes cannot be trusted, a silent link tries these SINRs, and another these factors.
# Without them rate tables and outages lose 26%, and with only the first three 17%.
SINRS = (1.05, 4.0, 16.0, 64.0, 256.0, 0.25, 2.0)
_FACTORS = (0.0, 0.25, 3.0, 0.6, 1.4, 0.87, 1.1)
SMOOTH_MOVES, ALL_MOVES = 2, 2 + len(_FACTORS)

TERM = record_dtype(
    [
        ("mean", np.int64),  # its place among the problem's means
        ("sender", np.int64),
        ("curve", np.int64),
        ("threshold", np.int64),  # 1 for a goal's own quantity, which is taken to turn on an SINR of 1
        ("share", np.float64),  # of its mean, for one subband
        ("saturation", np.float64),  # the SINR from which its curve is flat
        ("weight", np.float64),
        ("direct", np.float64),  # the signal at full power
        ("noise", np.float64),  # with any interference that does not depend on the powers
        ("disturbed", np.float64),
        ("value", np.float64),  # as `link_terms` gives them, while the sender is on
        ("price", np.float64),
        ("trial_value", np.float64),
        ("trial_price", np.float64),
        ("silent_value", np.float64),
    ]
)
SENDER = record_dtype(
    [
        ("first", np.int64),  # its terms
        ("stop", np.int64),
        ("charge", np.float64),
        ("ceiling", np.float64),
        ("power", np.float64),
        ("best", np.float64),
        ("on_power", np.float64),  # its power when it is switched on
        ("solo_value", np.float64),  # what that would earn, were all others silent
    ]
)


class Workspace(NamedTuple):
    """Working memory for T terms, sorted by sender, and N senders."""

    tables: Array  # of the curves
    terms: Any  # (T,) TERM records
    senders: Any  # (N,) SENDER records
    heard: Array  # (N, T) interference at full power
    active: NDArray[np.int64]  # (T + 1,) the terms whose sender is on, and last their number
    order: NDArray[np.int64]  # (N,) the senders, the most promising first
    scratch: Array  # (2, T)


@hot_kernel
def term_at(tables: Array, term: Any, power: float, disturbed: float) -> tuple[float, float, float]:
    # Differences of huge interferences can round to below the noise.
    return link_terms(tables, term.curve, term.direct, power, max(disturbed, term.noise))


@hot_kernel
def _list_active(space: Workspace) -> None:
    count = 0
    for t in range(space.terms.size):
        space.active[count] = t
        count += (space.senders[space.terms[t].sender].power > 0.0) & (space.terms[t].weight != 0.0)
    space.active[-1] = count


@long_kernel
def evaluate(space: Workspace) -> float:
    """Work out every term at the senders' powers, and return the priced sum, less that of silence."""
    terms, total = space.terms, 0.0
    for t in range(terms.size):
        terms[t].disturbed = terms[t].noise
    _list_active(space)
    for j in range(space.senders.size):
        power = space.senders[j].power
        total -= space.senders[j].charge * power
        for t in range(terms.size if power > 0.0 else 0):
            terms[t].disturbed += space.heard[j, t] * power
    for a in range(space.active[-1]):
        term = terms[space.active[a]]
        term.value, _, term.price = term_at(
            space.tables, term, space.senders[term.sender].power, term.disturbed
        )
        total += term.weight * (term.value - term.silent_value)
    return total


@hot_kernel
def local_model(space: Workspace, j: int) -> tuple[float, float, float]:
    """(worth, floor, cost), such that near now the sum is worth · log(floor + power_j) − cost · power_j."""
    sender = space.senders[j]
    slope, floor, cost = 0.0, 0.0, sender.charge
    for t in range(sender.first, sender.stop):
        term = space.terms[t]
        if term.direct > 0.0:
            own = term.weight * term_at(space.tables, term, sender.power, term.disturbed)[1]
            slope += own
            floor += own * (term.disturbed / term.direct)
    for a in range(space.active[-1]):
        t = space.active[a]
        cost += space.terms[t].weight * space.terms[t].price * space.heard[j, t]
    return slope * sender.power + floor, floor / slope if slope > 0.0 else 0.0, cost


@hot_kernel
def water_level(worth: float, floor: float, cost: float, ceiling: float) -> float:
    """The best power in `local_model`."""
    if cost <= 0.0:
        return ceiling if worth > 0.0 or cost < 0.0 else 0.0
    level = worth / cost - floor
    return min(level, ceiling) if level > 0.0 else 0.0


@hot_kernel
def _saturating(space: Workspace, j: int) -> float:
    """The power beyond which none of sender j's terms gains, as under a cap on the rate."""
    level = 0.0
    for t in range(space.senders[j].first, space.senders[j].stop):
        term = space.terms[t]
        level = max(level, term.saturation * max(term.disturbed, term.noise) / (term.direct + 1e-200))
    return level


@hot_kernel
def _proposal(space: Workspace, j: int, move: int) -> float:
    """Move 0 switches the link on or off, move 1 fills its water level, and the others need no slopes."""
    sender = space.senders[j]
    if move == 0:
        return 0.0 if sender.power > 0.0 else min(sender.on_power, _saturating(space, j))
    if move == 1:
        worth, floor, cost = local_model(space, j)
        enough = _saturating(space, j)
        return (
            enough if enough < sender.power else min(water_level(worth, floor, cost, sender.ceiling), enough)
        )
    if sender.power > 0.0 and move > SMOOTH_MOVES:
        return min(sender.power * _FACTORS[move - SMOOTH_MOVES], sender.ceiling)
    term = space.terms[sender.stop - 1]
    if sender.first == sender.stop or term.direct == 0.0:
        return sender.power
    return min(SINRS[move - SMOOTH_MOVES] * max(term.disturbed, term.noise) / term.direct, sender.ceiling)


@hot_kernel
def _extrapolated(sender: Any, level: float) -> float:
    """Three times as far as `level`, in dB. Under strong interference, water levels fall 0.4% short."""
    return min(level * (level / sender.power) ** 2, sender.ceiling)


@hot_kernel
def _try(space: Workspace, j: int, level: float) -> float:
    """Move power j to `level` if that raises the sum, and return by how much."""
    terms, sender = space.terms, space.senders[j]
    before, change = sender.power, level - sender.power
    gain = -sender.charge * change
    for t in range(sender.first, sender.stop):
        term = terms[t]
        term.trial_value, _, term.trial_price = term_at(space.tables, term, level, term.disturbed)
        gain += term.weight * (term.trial_value - (term.value if before > 0.0 else term.silent_value))
    for a in range(space.active[-1]):
        if gain <= 0.0 < change:
            return 0.0  # more interference will not mend it
        t = space.active[a]
        term = terms[t]
        if term.sender != j:
            power, disturbed = space.senders[term.sender].power, term.disturbed + space.heard[j, t] * change
            term.trial_value, _, term.trial_price = term_at(space.tables, term, power, disturbed)
            gain += term.weight * (term.trial_value - term.value)
    if not gain > 0.0:
        return 0.0
    sender.power = level
    for t in range(terms.size):
        terms[t].disturbed += space.heard[j, t] * change
        terms[t].value, terms[t].price = terms[t].trial_value, terms[t].trial_price
    if before == 0.0 or level == 0.0:
        _list_active(space)
    return gain


@long_kernel
def ascend(space: Workspace, moves: int, held: int, cutoff: float, polishing: bool) -> tuple[float, int]:
    """Sweep over the powers until they rest, or a sweep ends below `cutoff`.

    `held` sits out the first sweep, or it would be switched off again at once (7%).
    Returns the sum, and about how many terms were worked out for each move.
    """
    precision = _FINE if polishing else _COARSE
    total, resting, work = evaluate(space), 0, 0
    for sweep in range(2 * _SWEEPS if polishing else _SWEEPS):
        for j in space.order:
            sender, before, free = space.senders[j], total, sweep > 0 or j != held
            for move in range(int(polishing), moves if free else 0):
                level = _proposal(space, j, move)
                extrapolate = polishing and move == 1 and sender.power > 0.0
                for trial in range(1 + extrapolate):
                    tried = _extrapolated(sender, level) if extrapolate and trial == 0 else level
                    if abs(tried - sender.power) <= (precision * sender.power if move == 1 else 0.0):
                        break
                    gain = _try(space, j, tried)
                    total += gain
                    if gain > 0.0:
                        break
            work += 2 + space.active[-1]
            resting = resting + 1 if free and total == before else 0
            if resting == space.order.size:
                return total, work
        if total < cutoff or (polishing and sweep > 1 and work > _POLISHING_WORK):
            break
    return total, work
