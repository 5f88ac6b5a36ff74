"""Which rows of a long table make one slot. Times, nodes and links all come as ranks from 0."""

import numpy as np

from ssca_gym.traces.options import Log


def _most_at_once(steps: np.ndarray, nodes: np.ndarray) -> bool:
    """Whether a time stamp holds most of the nodes, on average."""
    count = int(nodes.max()) + 1
    cells = (int(steps.max()) + 1) * count
    if cells >= 2 * len(steps):
        return False
    present = np.zeros(cells, bool)
    present[steps * count + nodes] = True
    return 2 * int(np.count_nonzero(present)) > cells


def _by_link(links: np.ndarray) -> np.ndarray:
    """The stable order of the rows by link; NumPy sorts short integers in linear time."""
    return np.argsort(links.astype(np.min_scalar_type(links.max())), kind="stable")


def _rounds(steps: np.ndarray | None, links: np.ndarray) -> np.ndarray | None:
    """Each row's count within its link, if all links have as many rows and the rounds do not overlap."""
    counts = np.bincount(links)
    if counts.min() < counts.max():
        return None
    if steps is not None and (steps[1:] < steps[:-1]).any():
        order = np.argsort(steps, kind="stable")
        order = order[_by_link(links[order])]
    else:
        order = _by_link(links)
    order = order.reshape(len(counts), -1)
    if steps is not None and ((times := steps[order]).max(axis=0)[:-1] >= times.min(axis=0)[1:]).any():
        return None
    rounds = np.empty_like(links)
    rounds[order] = np.arange(counts[0])
    return rounds


def _sweep_starts(last_seen: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """A sweep is cut at the first group whose links were last seen in that sweep."""
    latest = np.maximum.accumulate(last_seen)
    following = np.searchsorted(latest, cuts)
    groups, group = [], int(np.searchsorted(latest, 0))
    while group < len(cuts):
        groups.append(group)
        group = following.item(group)
    return np.r_[0, cuts[groups]]


def _sweeps(steps: np.ndarray, tx: np.ndarray, links: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Each time's sweep. A sweep ends where a link of a `chosen` sender is measured again."""
    keys = steps * len(chosen) + tx
    if (keys[1:] < keys[:-1]).any():
        order = np.argsort(keys, kind="stable")
        keys, steps, tx, links = keys[order], steps[order], tx[order], links[order]
    order, counts = _by_link(links), np.bincount(links)
    previous = np.empty_like(steps)
    previous[order[1:]] = steps[order[:-1]]
    previous[order[(counts.cumsum() - counts)[counts > 0]]] = -1
    # The rows of one sender at one time go together; what counts is the latest time that any was seen before.
    groups = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    previous[previous == steps] = -1
    last_seen = np.maximum.reduceat(previous, groups)
    times, senders = steps[groups], tx[groups]
    # A sender's turn can span several times; a sweep should not begin in the middle of it.
    turn_starts = np.maximum.accumulate(np.where(np.r_[True, senders[1:] != senders[:-1]], times, 0))
    cuts = np.where(turn_starts > last_seen, turn_starts, times)
    used = chosen[senders]
    starts = _sweep_starts(last_seen[used], cuts[used])
    # Other senders keep the sweeps in step when a chosen one misses its turn, unless they send more often.
    if not used.all():
        shared = _sweep_starts(last_seen, cuts)
        held = np.flatnonzero(np.bincount(np.searchsorted(shared, times[used], "right") - 1))
        starts = np.r_[0, shared[held[1:]]] if len(held) <= len(starts) else starts
    return np.bincount(starts, minlength=steps[-1] + 1).cumsum() - 1


def form_slots(
    steps: np.ndarray | None,
    tx: np.ndarray,
    rx: np.ndarray,
    links: np.ndarray,
    chosen: np.ndarray,
    heard: np.ndarray,
    log: Log,
) -> np.ndarray:
    """Each row's slot, or −1. `steps` is None without a time; `chosen` goes by sender and `heard` by row."""
    complete = steps is not None and len(links) == (steps.max() + 1) * (links.max() + 1)
    if not complete and (rounds := _rounds(steps, links)) is not None:
        log.note("Every link has the same number of rows, so the n-th of each make slot n.")
        return rounds
    if steps is None:
        steps = np.arange(len(links))
    elif _most_at_once(steps, tx) and _most_at_once(steps, rx):
        log.note("Each distinct time is a slot.")
        return steps
    log.note("Nodes take turns, so each sweep is a slot: it ends where a link is measured again.")
    # A row without a value is a placeholder, whose time need not lie in its sender's turn.
    rows = slice(None) if heard.all() else heard
    slots = _sweeps(steps[rows], tx[rows], links[rows], chosen).take(steps, mode="clip")
    slots[~(heard & chosen[tx])] = -1
    return slots
