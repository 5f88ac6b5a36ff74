"""The fixed facts of an interference network."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ssca_gym.gains import Array, as_floats, check_samples
from ssca_gym.options import from_db
from ssca_gym.rates import many_rates

Constraints = Literal["coupled", "decoupled"]


def _count_links(fields: Mapping[str, Array], links: int | None) -> int:
    lengths = {} if links is None else {"links": links}
    for name, values in fields.items():
        if values.ndim > 1:
            raise ValueError(f"{name} has shape {values.shape}; give one number, or one for each link.")
        if values.ndim == 1:
            lengths[name] = len(values)
    if not lengths:
        raise ValueError(
            "Scalars alone do not tell the number of links. Pass links=K, or a list as max_power."
        )
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} says {length}" for name, length in lengths.items())
        raise ValueError(f"The number of links is inconsistent: {found}. Give one value for each link.")
    count = next(iter(lengths.values()))
    if not isinstance(count, int | np.integer) or count < 1:
        raise ValueError(f"A network needs a whole number of links, at least one, but got {count}.")
    return int(count)


def _per_link(values: Array, links: int, name: str, *, zero_allowed: bool) -> Array:
    array = np.full(links, values)
    valid = np.isfinite(array) & (array >= 0 if zero_allowed else array > 0)
    if not valid.all():
        k = int(np.argmin(valid))
        bound = "at least 0" if zero_allowed else "above 0, in a linear unit (not dB or dBm)"
        raise ValueError(f"{name}[{k}] is {array[k]}, but it must be finite and {bound}.")
    array.flags.writeable = False
    return array


class Network:
    """K transmitter-receiver pairs that share a band. Immutable; scalars broadcast to every link.

    Args:
        max_power: (K,) power limits, in any linear unit.
        noise: (K,) receiver noise powers, in the same unit.
        min_rate: (K,) required ergodic rates, in nats per channel use; 0 means no requirement.
        weights: (K,) weights of the links in the sum rate.
        constraints: which rates must reach `min_rate`. "coupled" means the actual ones. "decoupled" is
            stricter: the rate that a link would have if all the others sent at their limits.
        links: K, needed only when every other argument is a scalar.
    """

    max_power: Array
    noise: Array
    min_rate: Array
    weights: Array
    constraints: Constraints
    links: int

    def __init__(
        self,
        max_power: ArrayLike,
        noise: ArrayLike,
        min_rate: ArrayLike = 0.0,
        weights: ArrayLike = 1.0,
        *,
        constraints: Constraints = "coupled",
        links: int | None = None,
    ) -> None:
        if constraints not in ("coupled", "decoupled"):
            raise ValueError(f"constraints is {constraints!r}; use 'coupled' or 'decoupled'.")
        given = {"max_power": max_power, "noise": noise, "min_rate": min_rate, "weights": weights}
        fields = {name: as_floats(values, name) for name, values in given.items()}
        links = _count_links(fields, links)
        for name, values in fields.items():
            vars(self)[name] = _per_link(values, links, name, zero_allowed=name in ("min_rate", "weights"))
        vars(self).update(constraints=constraints, links=links)

    @classmethod
    def from_dbm(cls, max_power_dbm: ArrayLike, noise_dbm: ArrayLike, **others: Any) -> "Network":
        """A network whose powers are in milliwatts. `others` are the constructor's remaining arguments."""
        return cls(from_db(max_power_dbm, "max_power_dbm"), from_db(noise_dbm, "noise_dbm"), **others)

    def to_dict(self) -> dict[str, Any]:
        """The constructor's arguments as plain lists and strings."""
        arrays = ("max_power", "noise", "min_rate", "weights")
        return {**{name: getattr(self, name).tolist() for name in arrays}, "constraints": self.constraints}

    def replace(self, **changes: Any) -> "Network":
        """A copy with some of the constructor's arguments changed."""
        return Network(**{**self.to_dict(), **changes})

    def rates(self, gains: ArrayLike, power: ArrayLike) -> Array:
        """Rates in nats: (K,) for (K, K) gains, (T, K) for (T, K, K) gains with (K,) or (T, K) powers."""
        return self._rates(gains, power, power)

    def constrained_rates(self, gains: ArrayLike, power: ArrayLike) -> Array:
        """Like `rates`, but in the form that `constraints` holds against `min_rate`."""
        return self._rates(gains, power, power if self.constraints == "coupled" else self.max_power)

    def _rates(self, gains: ArrayLike, power: ArrayLike, interferer_power: ArrayLike) -> Array:
        gains = as_floats(gains, "gains")
        samples = check_samples(gains[None] if gains.ndim == 2 else gains, self.links, "gains")
        shape = samples.shape[:2]
        if np.shape(power) not in (shape, shape[1:]):
            raise ValueError(
                f"power has shape {np.shape(power)}, but these gains need {shape[1:]} or {shape}."
            )
        own, others = (np.full(shape, as_floats(p, "power")) for p in (power, interferer_power))
        if not np.all((own >= 0) & (own < np.inf)):
            raise ValueError("power has a negative or non-finite entry; powers are linear, not dBm.")
        return many_rates(samples, own, others, self.noise).reshape(gains.shape[:-1])

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Network is immutable. Use network.replace({name}=...) for a changed copy.")

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_dict, (self.to_dict(),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"Network({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"


def _from_dict(arguments: dict[str, Any]) -> Network:
    return Network(**arguments)
