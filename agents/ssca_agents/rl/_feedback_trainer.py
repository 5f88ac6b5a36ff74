"""Training on slots that are each played once."""

from ssca_agents.rl._lagrangian import Lagrangian
from ssca_agents.rl._trainer import Trainer
from ssca_gym.support.gains import Array


class FeedbackTrainer(Trainer):
    """The first `quiet_samples` of a window go to the policy without its noise, and the rest to a rollout."""

    quiet_samples: int

    def train(self, window: Array, arrivals: Array) -> None:
        self._quiet = window[: self.quiet_samples]
        super().train(window[self.quiet_samples :], arrivals[self.quiet_samples :])

    def _dual_step(self, lagrangian: Lagrangian) -> None:
        power = self.decide(self._quiet[:1], None)[0]
        lagrangian.ascend(self._network.problem.measure(self._quiet, power).mean(axis=0))

    def _samples_trained(self) -> int:
        rollout = self._settings.rollout_samples
        return super()._samples_trained() * (rollout + self.quiet_samples) // rollout
