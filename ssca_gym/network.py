"""The fixed facts of an interference network, and what is asked of it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from ssca_gym.curves import Curve, Shannon
from ssca_gym.curves.shannon import is_capacity
from ssca_gym.goals import Objective, Requirement, SumRate
from ssca_gym.models.base import Model
from ssca_gym.models.downlink import Downlink
from ssca_gym.models.reports import Reports
from ssca_gym.models.topology import numbered
from ssca_gym.models.uplink import Uplink
from ssca_gym.models.wideband import Wideband
from ssca_gym.problem import Problem
from ssca_gym.support.checks import from_db, number, one_of, whole_number
from ssca_gym.support.gains import Array, as_floats, check_samples
from ssca_gym.support.registry import Part
from ssca_gym.traffic.base import Traffic

Constraints = Literal["coupled", "decoupled"]
Sharing = Literal["equal", "learned", "wideband"]
Direction = Literal["downlink", "uplink"]


def _broadcast(values: Array, count: int, name: str) -> Array:
    array, zero_allowed = np.full(count, values), name in ("min_rate", "weights")
    valid = np.isfinite(array) & (array >= 0 if zero_allowed else array > 0)
    if not valid.all():
        k = int(np.argmin(valid))
        bound = "at least 0" if zero_allowed else "above 0, in a linear unit (not dB or dBm)"
        raise ValueError(f"{name}[{k}] is {array[k]}, but it must be finite and {bound}.")
    array.flags.writeable = False
    return array


def _model_type(serving: Any, direction: Direction, sharing: Sharing) -> type[Model]:
    if direction == "uplink":
        return Uplink
    if isinstance(serving, str):
        return Reports
    return Wideband if sharing == "wideband" else Downlink


def _requirements(given: Any) -> tuple[Requirement, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    listed = given if several else [] if given is None else [given]
    return tuple(Requirement.build(each, "a requirement") for each in listed)


def _check_traffic(network: "Network", model_type: type[Model]) -> None:
    if model_type is Wideband:
        raise ValueError('Traffic needs sharing="equal" or "learned". Give one, or leave the traffic out.')
    if model_type is not Downlink:
        raise ValueError("Traffic is for pairs and the downlink of cells with fixed users. Leave it out.")
    if network.constraints == "decoupled":
        raise ValueError('A queue is drained at the actual rate. With traffic, use constraints="coupled".')
    for goal in (network.objective, *network.requirements):
        if goal.quantity is not None:
            raise ValueError(
                f"{goal.kind} goes by the SINR of every slot, but with traffic many are silent. "
                "Limit the delay instead."
            )


class Network:
    """K users, served by N transmitters on a shared band, with an objective and requirements. Immutable.

    By default it is K transmitter-receiver pairs that maximise their sum rate. Scalars broadcast.

    Args:
        max_power: (N,) each transmitter's limit, over all subbands together, in any linear unit.
        noise: (K,) receiver noise powers on one subband, in the same unit.
        min_rate: (K,) required ergodic rates (QoS), in nats per channel use; 0 means no requirement.
        weights: (K,) weights of the users in the objective.
        constraints: which rates must reach `min_rate`. "coupled" means the actual ones. "decoupled" is
            stricter: the rate that a user would have if all other transmitters sent at their limits.
        links: K, needed only when every other argument is a scalar.
        objective: an `Objective`, its table as a dict, or its kind, such as "proportional_fair".
        requirements: further `Requirement`s, each likewise, such as {"kind": "budget", "limit": 40}.
        curve: the rate at each SINR: a `Curve`, likewise. By default log(1 + SINR).
        serving: (K,) each user's transmitter, from 0. Its users share the time (TDMA), so they do not
            interfere with each other. By default user k has transmitter k. With "strongest" there are no
            fixed users: a sample is any number of reports, each one user's (N,) wideband gains, served by
            its strongest cell. K is then 1, and that user stands for all of them.
        subbands: their number, M. Above 1, a sample is (M, K, N) and powers are (M, N).
        sharing: a cell's users get "equal" shares of each subband, or "learned" ones. Both take a modulation
            and coding scheme for each subband. With "wideband" they take equal turns on the whole band, with
            one scheme for it, which the weakest subbands hold back.
        cell_names: (N,) what reports call the cells; by default "0", "1", ...
        unheard_gain: the linear gain of a cell that a report leaves out.
        direction: on an "uplink" the K users send, and the N cells of `serving` receive. A sample is still
            (K, N), but `max_power` and the powers are (K,), and `noise` is (N,).
        traffic: what arrives for each user, such as {"kind": "poisson", "rate": 0.5}. It waits in a queue,
            and rates are then delivered rates. By default every user always has data.

    Attributes:
        transmitters: N; on an uplink, K.
        from_reports: whether `serving` is "strongest".
        sample_shape: (K, N), or (M, K, N): [subband, user, transmitter].
        power_shape: (N,), or (M, N).
    """

    max_power: Array
    noise: Array
    min_rate: Array
    weights: Array
    constraints: Constraints
    links: int
    objective: Objective
    requirements: tuple[Requirement, ...]
    curve: Curve
    serving: Any  # (K,) whole numbers, or "strongest"
    subbands: int
    sharing: Sharing
    cell_names: tuple[str, ...]
    unheard_gain: float
    direction: Direction
    traffic: Traffic | None
    model: Model
    transmitters: int
    from_reports: bool
    has_cells: bool
    sample_shape: tuple[int, ...]
    power_shape: tuple[int, ...]

    def __init__(
        self,
        max_power: ArrayLike,
        noise: ArrayLike,
        min_rate: ArrayLike = 0.0,
        weights: ArrayLike = 1.0,
        *,
        constraints: Constraints = "coupled",
        links: int | None = None,
        objective: Objective | Mapping[str, Any] | str | None = None,
        requirements: Iterable[Requirement | Mapping[str, Any] | str] = (),
        curve: Curve | Mapping[str, Any] | str | None = None,
        serving: ArrayLike | None = None,
        subbands: int = 1,
        sharing: Sharing = "equal",
        cell_names: Sequence[str] | None = None,
        unheard_gain: float = 0.0,
        direction: Direction = "downlink",
        traffic: Traffic | Mapping[str, Any] | None = None,
    ) -> None:
        given = {"max_power": max_power, "noise": noise, "min_rate": min_rate, "weights": weights}
        fields = {name: as_floats(values, name) for name, values in given.items()}
        direction = one_of(direction, "direction", ("downlink", "uplink"))
        sharing = one_of(sharing, "sharing", ("equal", "learned", "wideband"))
        model_type = _model_type(serving, direction, sharing)
        if unheard_gain and model_type.fixed_users:
            raise ValueError('cell_names and unheard_gain are about reports. Add serving="strongest".')
        topology = model_type.topology(serving, fields, links, cell_names)
        users, subbands = len(topology.cell), whole_number(subbands, "subbands", 1)
        lengths = {"max_power": topology.transmitters, "noise": topology.receivers}
        vars(self).update(
            {name: _broadcast(values, lengths.get(name, users), name) for name, values in fields.items()},
            constraints=one_of(constraints, "constraints", ("coupled", "decoupled")),
            links=users,
            objective=SumRate() if objective is None else Objective.build(objective, "the objective"),
            requirements=_requirements(requirements),
            curve=Shannon() if curve is None else Curve.build(curve, "the curve"),
            serving=topology.cell if model_type.fixed_users else "strongest",
            subbands=subbands,
            sharing=sharing,
            cell_names=topology.cell_names,
            unheard_gain=number(unheard_gain, "unheard_gain"),
            direction=direction,
            traffic=None if traffic is None else Traffic.build(traffic, "the traffic").fit(users),
            transmitters=topology.transmitters,
            from_reports=not model_type.fixed_users,
            has_cells=not issubclass(model_type, Downlink)
            or not np.array_equal(topology.cell, range(topology.cells)),
            power_shape=(subbands,) * (subbands > 1) + (topology.transmitters,),
        )
        if traffic is not None:
            _check_traffic(self, model_type)
        model = model_type(self, topology)
        vars(self).update(model=model, sample_shape=model.sample_shape)
        for goal in (*self.requirements, self.objective):
            goal.check(self)
        vars(self)["_problem"] = Problem(self)

    @classmethod
    def from_dbm(cls, max_power_dbm: ArrayLike, noise_dbm: ArrayLike, **others: Any) -> "Network":
        """A network whose powers are in milliwatts.

        Args:
            max_power_dbm: one number, or (N,).
            noise_dbm: one number, or (K,).
            **others: the constructor's remaining arguments. Powers among a goal's keys are then in mW.
        """
        return cls(from_db(max_power_dbm, "max_power_dbm"), from_db(noise_dbm, "noise_dbm"), **others)

    @property
    def problem(self) -> Problem:
        """The model and the goals, joined. It turns means into the objective and the constraints."""
        return cast(Problem, vars(self)["_problem"])

    @property
    def equal_shares(self) -> Array:
        """(M, K) each user's share of each subband when a cell's users get the same."""
        return self.model.equal_shares

    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments, without those of the later ones that have their defaults."""
        arrays = ("max_power", "noise", "min_rate", "weights")
        later = {
            "objective": type(self.objective) is not SumRate and self.objective,
            "requirements": list(self.requirements),
            "curve": not is_capacity(self.curve) and self.curve,
            "serving": self.has_cells and np.asarray(self.serving).tolist(),
            "subbands": self.subbands > 1 and self.subbands,
            "sharing": self.sharing != "equal" and self.sharing,
            "cell_names": not (self.from_reports and self.cell_names == numbered(self.transmitters))
            and list(self.cell_names),
            "unheard_gain": self.unheard_gain,
            "direction": self.direction != "downlink" and self.direction,
            "traffic": self.traffic,
        }
        return {
            **{name: getattr(self, name).tolist() for name in arrays},
            "constraints": self.constraints,
            **{name: value for name, value in later.items() if value},
        }

    def to_dict(self) -> dict[str, Any]:
        """The constructor's arguments as plain lists, dicts and strings."""
        plain = {name: v.to_dict() if isinstance(v, Part) else v for name, v in self._arguments().items()}
        if self.requirements:
            plain["requirements"] = [each.to_dict() for each in self.requirements]
        return plain

    def replace(self, **changes: Any) -> "Network":
        """A copy with some of the constructor's arguments changed."""
        arguments = self._arguments()
        arguments |= changes
        if str(changes.get("direction", self.direction)).casefold() != self.direction:
            if "max_power" not in changes and self.links != self.model.cells:
                raise ValueError("In the other direction others send, so give their max_power too.")
            arguments.setdefault("serving", self.serving)
        if self.has_cells and "serving" not in changes:
            # The last cells may serve no one, so one number must not lose their count.
            if str(arguments.get("direction")).casefold() == "uplink":
                arguments.setdefault("cell_names", numbered(self.model.cells))
            elif np.isscalar(arguments["max_power"]):
                arguments["max_power"] = [arguments["max_power"]] * self.model.cells
        return Network(**arguments)

    def require_fixed_users(self, who: str) -> None:
        """Raise a ValueError, which begins with `who`, if the network is one of reports."""
        if not self.model.fixed_users:
            raise ValueError(self.model.refusal(who, self.model.feature))

    def rates(self, gains: ArrayLike, power: ArrayLike, shares: ArrayLike | None = None) -> Array:
        """Rates in nats: (K,) for one sample, and (T, K) for T samples; (U,) and (T, U) for U reports.

        With traffic these are the rates on offer, of which a queue takes no more than its backlog.

        Args:
            gains: one sample or T, of `sample_shape`.
            power: of `power_shape`, for all samples or for each.
            shares: (M, K), likewise; by default equal.
        """
        return self._quantity(0, gains, power, shares)

    def constrained_rates(self, gains: ArrayLike, power: ArrayLike, shares: ArrayLike | None = None) -> Array:
        """Like `rates`, but in the form that `constraints` holds against `min_rate`."""
        return self._quantity(self.problem.held.start // self.links, gains, power, shares)

    def _quantity(self, index: int, gains: ArrayLike, power: ArrayLike, shares: ArrayLike | None) -> Array:
        gains = self.model.as_gains(gains)
        single, shape = gains.ndim == len(self.sample_shape), self.model.sample_shape_like(gains)
        samples = check_samples(gains[None] if single else gains, shape, "gains")
        power = check_decision(power, "power", self.power_shape, len(samples))
        if shares is not None:
            shares = check_decision(shares, "shares", (self.subbands, self.links), len(samples))
        values = self.model.quantity(self.problem.quantities[index], samples, power, shares)
        return values[0] if single else values

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Network is immutable. Use network.replace({name}=...) for a changed copy.")

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_dict, (self._arguments(),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"Network({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"


def check_decision(values: ArrayLike, name: str, shape: tuple[int, ...], slots: int) -> Array:
    """Return powers or shares for all slots, or for each, as floats."""
    array = as_floats(values, name)
    if array.shape not in (shape, (slots, *shape)):
        raise ValueError(
            f"{name} has shape {array.shape}, but these gains need {shape} or {(slots, *shape)}."
        )
    if not np.all((array >= 0) & (array < np.inf)):
        raise ValueError(f"{name} has a negative or non-finite entry; it is linear, not in dB or dBm.")
    return array


def _from_dict(arguments: dict[str, Any]) -> Network:
    return Network(**arguments)
