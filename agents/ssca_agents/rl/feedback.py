"""The rival of `FeedbackSSCA` in `compare`: PPO that learns only from the rates of the powers it sent."""

from typing import Any

import numpy as np

from ssca_agents.feedback.agent import FeedbackSSCA, hidden_from_rates
from ssca_agents.rl.agents import PPO
from ssca_gym import Network
from ssca_gym.support.checks import whole_number
from ssca_gym.support.extras import import_extra


class FeedbackPPO(PPO):
    """`PPO` with no observation, and with no look at what other powers would have earned in a slot.

    Args:
        quiet_samples: before each rollout, the slots in which it sends its powers without exploration
            noise. Dual ascent goes by those, and they count among its samples.
    """

    _takes = FeedbackSSCA._takes

    def __init__(
        self,
        network: Network,
        *,
        seed: int = 0,
        planned_samples: int | None = None,
        quiet_samples: int = 500,
        **settings: Any,
    ) -> None:
        super().__init__(
            network,
            seed=seed,
            planned_samples=planned_samples,
            csi="delayed",
            observations="blind",
            paired_rewards=False,
            **settings,
        )
        self._trainer.quiet_samples = whole_number(quiet_samples, "quiet_samples", 1)
        self._window = np.zeros((len(self._window) + quiet_samples, *network.sample_shape))
        self._arrivals = np.zeros((len(self._window), 0))

    @classmethod
    def refusal(cls, network: Network) -> str | None:
        return super().refusal(network) or hidden_from_rates(cls.__name__, network)

    def _trainer_class(self) -> Any:
        return import_extra("ssca_agents.rl._feedback_trainer", "rl", "feedback-ppo").FeedbackTrainer
