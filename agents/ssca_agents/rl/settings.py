"""The hyperparameters of the RL baselines. scripts/benchmarks/tune_rl.py measures what each one is worth."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal

from ssca_gym.env.reward import RewardKind
from ssca_gym.env.simulator import EPISODE_SLOTS
from ssca_gym.support.checks import number, one_of, whole_number

_COUNTS = ("width", "depth", "batch_size", "copies", "rollout_samples", "replay_samples", "episode_slots")
_POSITIVE = ("learning_rate", "updates_per_sample", "exploration")
_NOT_NEGATIVE = ("discount", "bounds_penalty", "dual_start", "dual_step", "dual_damping")
_CHOICES = {
    "activation": ("silu", "relu", "tanh"),
    "observations": ("centered", "standardized", "raw", "blind"),
    "penalty_form": ("ergodic", "instant"),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What the keyword options of PPO, SAC and TD3 set.

    Attributes:
        discount: γ, below 1. Powers do not change the channel, so without traffic there is
            little to look ahead for.
        learning_rate: Adam's, at the start.
        width: units in each hidden layer, of the actor and of the critics.
        depth: hidden layers.
        activation: "silu", "relu" or "tanh".
        batch_size: samples in a minibatch.
        updates_per_sample: gradient steps per new sample. PPO makes `batch_size` times as many epochs.
        copies: vector copies of the environment; each gets a run of consecutive samples.
        rollout_samples: samples between two rounds of training; a multiple of `copies`.
        replay_samples: the size of SAC's and TD3's replay buffer.
        exploration: the standard deviation of PPO's first actions, or of the noise on SAC's and TD3's.
        bounds_penalty: the weight of the loss that keeps the actor out of saturation.
        range_db: actions are even in dB over this range, shifted so that −1 is off. None is linear.
        observations: log(1 + SNR) as it is ("raw"), less its mean ("centered"), or "standardized".
            With "blind" the policy sees nothing, and learns fixed powers.
        normalize_rewards: give the rewards in the buffer mean 0 and variance 1.
        paired_rewards: take from each Lagrangian reward what the noise-free policy earns in the same slot.
            That leaves the effect of the action, without the luck of the fading.
        dual_start: the first multiplier of each constraint, in mean weights.
        dual_step: the rise of log(1 + λ) per nat of shortfall, or its like, and per 1,000 samples.
        dual_damping: the further rise, per nat, that lasts for one rollout only.
        penalty: ρ of `reward="penalty"`; None is the environment's default.
        penalty_form: which of the environment's rewards that is, "ergodic" or "instant".
        episode_slots: the slots over which the ergodic reward takes its means.
    """

    discount: float = 0.0
    learning_rate: float = 5e-3
    width: int = 64
    depth: int = 2
    activation: Literal["silu", "relu", "tanh"] = "silu"
    batch_size: int = 500
    updates_per_sample: float = 0.01
    copies: int = 125
    rollout_samples: int = 2000
    replay_samples: int = 100_000
    exploration: float = 1.0
    bounds_penalty: float = 0.01
    range_db: float | None = 20.0
    observations: Literal["centered", "standardized", "raw", "blind"] = "centered"
    normalize_rewards: bool = True
    paired_rewards: bool = False
    dual_start: float = 1.0
    dual_step: float = 0.1
    dual_damping: float = 1.0
    penalty: float | None = None
    penalty_form: RewardKind = "ergodic"
    episode_slots: int = EPISODE_SLOTS

    def __post_init__(self) -> None:
        # Stored as plain Python values, whatever NumPy types came in, so that they can go into JSON.
        values = vars(self)
        for name in _COUNTS:
            values[name] = whole_number(values[name], name, 1)
        for name in _POSITIVE + _NOT_NEGATIVE:
            values[name] = number(values[name], name, zero_allowed=name in _NOT_NEGATIVE)
        for name in ("range_db", "penalty"):
            if values[name] is not None:
                values[name] = number(values[name], name, zero_allowed=name == "penalty")
        for name, choices in _CHOICES.items():
            values[name] = one_of(values[name], name, choices)
        for name in ("normalize_rewards", "paired_rewards"):
            if not isinstance(values[name], bool):
                raise ValueError(f"{name} is {values[name]!r}; use True or False.")
        if self.discount >= 1:
            raise ValueError(f"discount is {self.discount}, but it must be below 1: the task never ends.")
        if self.batch_size < 2:
            raise ValueError("batch_size is 1, but a minibatch needs at least 2 samples.")
        if self.rollout_samples % self.copies:
            raise ValueError(
                f"rollout_samples is {self.rollout_samples}; make it a multiple of copies, {self.copies}."
            )
        if self.replay_samples < self.rollout_samples:
            raise ValueError(
                f"replay_samples is {self.replay_samples}; make it at least rollout_samples, "
                f"{self.rollout_samples}."
            )

    def changed(self, options: dict[str, Any]) -> "Settings":
        """A copy with `options` set, or a ValueError that lists the ones there are."""
        known = [field.name for field in fields(self)]
        for name in options:
            if name not in known:
                raise ValueError(f"There is no option {name!r}. The settings are {', '.join(known)}.")
        return replace(self, **options)


@dataclass(frozen=True, kw_only=True)
class SharedSettings(Settings):
    """Those of SharedPPO. A minibatch and the updates count each transmitter's part of a sample as one.

    Attributes:
        neighbours: how many interferers, and how many victims, a transmitter hears from.
    """

    neighbours: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["neighbours"] = whole_number(self.neighbours, "neighbours")
        if self.paired_rewards or self.observations == "blind":
            raise ValueError('SharedPPO has neither paired_rewards nor observations="blind". Use PPO.')


_OFF_POLICY = Settings(rollout_samples=1000, bounds_penalty=0.1)
DEFAULTS = {
    "PPO": Settings(paired_rewards=True),  # 1 to 2% better than without; SAC and TD3 gain nothing
    # Chosen with scripts/benchmarks/nasir_guo.py --tuning.
    "SharedPPO": SharedSettings(
        depth=3,
        copies=50,
        rollout_samples=1000,
        batch_size=1000,
        updates_per_sample=0.004,
        exploration=0.5,
        bounds_penalty=0.001,
        range_db=30.0,
        observations="standardized",
    ),
    "SAC": replace(
        _OFF_POLICY,
        learning_rate=8e-3,
        batch_size=200,
        updates_per_sample=0.014,
        exploration=0.5,
        dual_step=0.02,
        dual_damping=0.5,
    ),
    "TD3": replace(_OFF_POLICY, batch_size=250, updates_per_sample=0.024, exploration=0.7, dual_step=0.05),
}
# With traffic an action changes the queues. They follow the multipliers slowly, so those take smaller steps.
_OFF_POLICY_QUEUES = {"discount": 0.5, "copies": 50, "updates_per_sample": 0.03}
_OFF_POLICY_QUEUES |= {"dual_start": 0.4, "dual_step": 0.005, "dual_damping": 0.1}
TRAFFIC_DEFAULTS = {
    "PPO": Settings(discount=0.7, copies=50, dual_start=0.2, dual_step=0.03, dual_damping=0.5),
    **{name: DEFAULTS[name].changed(_OFF_POLICY_QUEUES) for name in ("SAC", "TD3")},
}
