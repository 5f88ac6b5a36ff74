"""Wireless power control: networks, channels, measured traces and a Gymnasium environment."""

import gymnasium

from ssca_gym import curves, goals, wrappers
from ssca_gym.channels.base import Channel
from ssca_gym.channels.change import AbruptChange
from ssca_gym.channels.estimates import NoisyEstimates
from ssca_gym.channels.fading import Rayleigh, Rician
from ssca_gym.channels.hexagonal import HexagonalLayout
from ssca_gym.channels.hexagonal_links import HexagonalLinks
from ssca_gym.channels.layout import Layout
from ssca_gym.channels.reported import ReportedGains
from ssca_gym.curves import Curve
from ssca_gym.env.multi_agent import parallel_env
from ssca_gym.env.simulator import EPISODE_SLOTS as _EPISODE_SLOTS
from ssca_gym.goals import Means, Objective, Requirement
from ssca_gym.goals.slope_check import check_slopes
from ssca_gym.network import Network
from ssca_gym.scenarios import Scenario, load_scenario, scenario_names
from ssca_gym.traces import LiveChannel, Trace, load_trace
from ssca_gym.traffic.base import Traffic

__all__ = [
    "AbruptChange",
    "Channel",
    "Curve",
    "HexagonalLayout",
    "HexagonalLinks",
    "Layout",
    "LiveChannel",
    "Means",
    "Network",
    "NoisyEstimates",
    "Objective",
    "Rayleigh",
    "ReportedGains",
    "Requirement",
    "Rician",
    "Scenario",
    "Trace",
    "Traffic",
    "check_slopes",
    "curves",
    "goals",
    "load_scenario",
    "load_trace",
    "parallel_env",
    "scenario_names",
    "wrappers",
]
# Not from the installed metadata, which an editable install leaves at the version that it was made with.
__version__ = "0.3.0"

gymnasium.register(
    "ssca_gym/PowerControl-v0",
    entry_point="ssca_gym.env:PowerControlEnv",
    vector_entry_point="ssca_gym.vector:PowerControlVectorEnv",
    max_episode_steps=_EPISODE_SLOTS,
)
