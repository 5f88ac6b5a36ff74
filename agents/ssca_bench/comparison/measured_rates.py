"""Training an agent that may see nothing of a slot but the rates that its own probe earned."""

from ssca_agents import Agent, FeedbackSSCA
from ssca_gym.support.gains import Array


class OnMeasuredRates(Agent):
    """Plays each training slot as one window. The gains stay here, and the agent gets `info["rates"]`."""

    _takes = FeedbackSSCA._takes

    def __init__(self, agent: FeedbackSSCA) -> None:
        super().__init__(agent.network)
        self._agent = agent

    def _absorb(self, samples: Array) -> None:
        agent, problem = self._agent, self.network.problem
        for slot in samples[:, None]:
            agent.observe(problem.measure(slot, agent.probe())[0, problem.rates])

    def _decide(self, shown: Array) -> Array:
        return self._agent.act()[None].repeat(len(shown), axis=0)
