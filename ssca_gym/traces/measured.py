"""From received powers between nodes to gain matrices: choosing the pairs, and filling the gaps."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ssca_gym.gains import Array
from ssca_gym.traces.options import Log, Options, Pairs, add, listing, natural_order, spell_pairs

_SUGGESTED_PAIRS = 3
_CANDIDATES = 2000
_MARGIN_DB = 3.0


@dataclass
class Survey:
    """Who heard whom in a file: for each (transmitter, receiver), the count of values and their mean."""

    extent: str
    heard: dict[tuple[str, str], tuple[int, float]] = field(default_factory=dict)
    channels: Sequence[str] = ()
    channel: str | None = None

    @property
    def nodes(self) -> list[str]:
        return sorted({node for link in self.heard for node in link}, key=natural_order)

    def mean_db(self, tx: str, rx: str) -> float:
        """The mean received power; −inf where nothing was heard."""
        power = self.heard.get((tx, rx), (0, 0.0))[1]
        return float(10 * np.log10(power)) if power > 0 else -np.inf

    def suggest(self) -> Pairs:
        """A few strong, often heard links with no node in common, which interfere with each other mildly."""
        most = max((count for count, _ in self.heard.values()), default=0)
        often = [link for link, (count, _) in self.heard.items() if 2 * count >= most and link[0] != link[1]]
        candidates = sorted(often, key=lambda link: -self.mean_db(*link))[:_CANDIDATES]
        chosen: list[tuple[str, str]] = []

        def merit(link: tuple[str, str]) -> tuple[bool, int, float]:
            tx, rx = link
            margins = [self.mean_db(tx, rx) - self.mean_db(other_tx, rx) for other_tx, _ in chosen]
            margins += [self.mean_db(*other) - self.mean_db(tx, other[1]) for other in chosen]
            coupled = int(np.isfinite(margins).sum())
            return min(margins, default=np.inf) > _MARGIN_DB, coupled, self.mean_db(tx, rx)

        while candidates and len(chosen) < _SUGGESTED_PAIRS:
            chosen.append(max(candidates, key=merit))
            candidates = [link for link in candidates if not set(link) & set(chosen[-1])]
        return tuple(chosen or self.heard)[:_SUGGESTED_PAIRS]


class PairsNeededError(ValueError):
    """The file describes a whole network, and the user has yet to say which links to take from it."""

    survey: Survey

    @classmethod
    def about(cls, survey: Survey, options: Options) -> ValueError:
        if not survey.heard:
            return ValueError("No node heard another: every value is missing. Check the file, and channel=.")
        advice = add("pairs", spell_pairs(survey.suggest()))
        if options.channel is None and len(survey.channels) > 1:
            advice += (
                f", and one of the channels {listing(survey.channels)}: {channel_option(survey.channel)}"
            )
        error = cls(
            f"The file holds received powers among {len(survey.nodes)} nodes ({listing(survey.nodes)}). "
            f"Choose the links as transmitter:receiver, such as {advice}. `ssca-gym inspect` shows who hears "
            "whom."
        )
        error.survey = survey
        return error


def channel_option(channel: str | None) -> str:
    return add("channel", int(channel) if channel and channel.isdecimal() else channel)


def choose_channel(channels: Sequence[str], options: Options, *, surveying: bool) -> str:
    """The radio channel to use. A survey may take the first, as it only leads to advice."""
    if options.channel in channels:
        return str(options.channel)
    if options.channel is None and (len(channels) == 1 or surveying):
        return channels[0]
    problem = "The file has several channels" if options.channel is None else "There is no such channel"
    raise ValueError(f"{problem}. Choose one of {listing(channels)}, such as {channel_option(channels[0])}.")


def check_pairs(pairs: Pairs, nodes: Sequence[str], *, shared_ids: bool) -> None:
    """With `shared_ids`, transmitter n and receiver n are one radio, which cannot do both at once."""
    known = set(nodes)
    for node in (node for pair in pairs for node in pair):
        if node not in known:
            raise ValueError(f"There is no node {node}. Choose pairs among {listing(nodes)}.")
    both = {tx for tx, _ in pairs} & {rx for _, rx in pairs}
    if both and shared_ids:
        raise ValueError(
            f"Node {min(both)} both sends and receives in these pairs, and the file cannot tell how strongly "
            "it hears itself. Choose pairs in which each node has one role."
        )


def fill_gaps(power: Array, pairs: Pairs, options: Options, log: Log) -> Array:
    """Turn (T, K, K) received powers, NaN where missing, into gains. `power` may be overwritten."""
    log.pairs = pairs
    gaps = np.isnan(power)
    never = np.asarray(gaps.all(axis=0))
    if never.diagonal().any():
        tx, rx = pairs[int(never.diagonal().argmax())]
        raise ValueError(
            f"Receiver {rx} never heard its own transmitter {tx}, so the link {tx}→{rx} has no gain. "
            "Choose other pairs or another channel; `ssca-gym inspect` without pairs suggests some."
        )
    if never.any():
        names = [f"{pairs[j][0]}→{pairs[k][1]}" for k, j in np.argwhere(never)]
        log.warn(f"Cross links that were never heard have gain 0: {listing(names)}.")
        power[:, never] = 0.0
        gaps[:, never] = False
    _check_placeholders(power, pairs, log)
    if count := int(gaps.sum()):
        found = f"{count} of {len(power) * int((~never).sum())} values were missing"
        if options.missing == "drop":
            power = power[~gaps.any(axis=(1, 2))]
            if not len(power):
                raise ValueError(f"{found}, and no slot is complete. Use missing='hold' or other pairs.")
            log.warn(f"{found}; the {len(gaps) - len(power)} slots with a gap were dropped.")
        else:
            log.filled = count
            _fill(power, gaps, hold=options.missing != "zero")
            how = "0" if options.missing == "zero" else "the link's previous value"
            log.warn(f"{found}, and were filled with {how} (missing= changes that).")
    if options.tx_power_dbm is not None:
        log.note(f"Gains are relative to a transmit power of {options.tx_power_dbm.tolist()} dBm.")
    return power / options.tx_power(len(pairs))


def _check_placeholders(power: Array, pairs: Pairs, log: Log) -> None:
    """Loggers write 0 dBm for a lost packet, which would outweigh all of a link's real values."""
    if not (ones := power == 1).any():
        return
    others = np.fmax.reduce(np.where(ones, 0, power), axis=0)
    for k, j in np.argwhere(ones.any(axis=0) & (others > 0) & (others < 0.01))[:1]:
        log.warn(
            f"The link {pairs[j][0]}→{pairs[k][1]} is at exactly 0 dB in slot {ones[:, k, j].argmax()}, far "
            "above its other values. If 0 marks a missing value, empty those cells."
        )


def _fill(power: Array, gaps: np.ndarray, *, hold: bool) -> None:
    if not hold:
        power[gaps] = 0.0
        return
    for k, j in np.argwhere(gaps.any(axis=0)):
        missing = gaps[:, k, j]
        # Before a link's first value there is nothing to hold, so that first value stands in.
        latest = np.maximum.accumulate(np.where(missing, missing.argmin(), np.arange(len(power))))
        power[:, k, j] = power[latest, k, j]
