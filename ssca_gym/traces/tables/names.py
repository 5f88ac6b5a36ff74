"""What the usual column names mean."""

import functools
import re

from ssca_gym.traces.units import words

ROLES = ("time", "tx", "rx", "value", "real", "imag", "channel", "subcarrier")

_ID = r"(id|idx|index|node|mote|device|addr|address|mac|name|no|nr|num|number|ant|antenna)"
_UNIT = r"(s|sec|secs|seconds|ms|us|ns|utc|unix|epoch|iso|db|dbm|lin|linear|mw|w)"
_QUANTITY = r"(rssi?|rsrp|gains?|power|pwr|pathloss|loss(?=db)|attenuation|amp|amplitude|mag|magnitude|abs)"
# For each role, patterns of the name with its spaces removed, the most trusted first.
_PATTERNS = {
    "time": (
        rf"(time)?slot{_ID}?|(sweep|round|snapshot){_ID}?",
        rf"{_UNIT}?(t|ts|time|timestamp|datetime|timestep|elapsed|elapsedtime){_ID}?{_UNIT}*",
        rf"(sample|step|frame|packet|pkt|seq|sequence|asn|epoch|tick|reali[sz]ation|iteration|trial){_ID}?",
        r"date|sec|seconds|ms|index|idx|n|",
    ),
    "tx": (rf"{_ID}?(tx|transmitter|transmit|sender|src|source|from){_ID}*",),
    "rx": (rf"{_ID}?(rx|receiver|receive|recv|dst|dest|destination|to|target|listener){_ID}*",),
    "value": (
        rf"(mean|avg|average|median)?(rx|received|channel|path|link|signal|power)?{_QUANTITY}"
        rf"(mean|avg|value)?{_UNIT}*",
        rf"(value|val|h|g|pl|csi|coefficient|coeff?|prx|signal|signalstrength|absh|habs|db|dbm){_UNIT}*",
        rf"(?!tx|ptx|transmit|noise|ant|agc|snr|sinr)(\D*(rssi|rsrp|gain)\D*|\D*dbm|(signal)?level{_UNIT}*)|h2",
        rf"(snr|sinr){_UNIT}*",
    ),
    "real": (r"(h|csi|value|gain)?(real|re)(h|part)?",),
    "imag": (r"(h|csi|value|gain)?(imag|imaginary|im)(h|part)?",),
    "channel": (rf"(radio)?(channels?|chan|ch){_ID}?", r"(frequency|freq)([kmg]?hz)?"),
    "subcarrier": (rf"(subcarrier|sc|tone){_ID}?",),
}


@functools.lru_cache(maxsize=1 << 16)
def squeezed(name: str) -> str:
    """A name in lower case, without punctuation, spaces, or a remark in brackets."""
    return words(re.sub(r"(?<=\w)\s*[(\[][^()\[\]\d]*[)\]]+$", "", name.strip())).replace(" ", "")


def candidates(names: list[str], role: str) -> list[int]:
    """The positions of the names that fit `role` best."""
    keys = [squeezed(name) if len(name) < 80 else "?" for name in names]
    for pattern in map(re.compile, _PATTERNS[role]):
        # Only the first column can be a nameless row index.
        if found := [n for n, key in enumerate(keys) if (key or n == 0) and pattern.fullmatch(key)]:
            return found
    return []


def role_of(name: str) -> str | None:
    key = squeezed(name[:80])
    return next((role for role in ROLES if key and re.fullmatch("|".join(_PATTERNS[role]), key)), None)


def is_phase(name: str) -> bool:
    return re.search("(?i)phase|angle", name) is not None
