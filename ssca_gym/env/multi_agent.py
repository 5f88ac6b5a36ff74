"""The way to the PettingZoo environment, whose own module needs the extra."""

from typing import TYPE_CHECKING, Any

from ssca_gym.scenarios import Scenario
from ssca_gym.support.extras import import_extra
from ssca_gym.support.files import PathLike

if TYPE_CHECKING:
    from ssca_gym.env.parallel import PowerControlParallelEnv


def parallel_env(scenario: Scenario | PathLike | None = None, **options: Any) -> "PowerControlParallelEnv":
    """A PettingZoo `ParallelEnv` in which each transmitter is an agent. It needs the `multi-agent` extra.

    Args:
        scenario: a built-in name, a scenario file or a `Scenario`; "tiered" if nothing is given.
        options: the other arguments of `PowerControlParallelEnv`.
    """
    module = import_extra("ssca_gym.env.parallel", "multi-agent", "parallel_env")
    return module.PowerControlParallelEnv(scenario, **options)
