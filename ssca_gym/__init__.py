"""Wireless power control: networks, channels, measured traces and a Gymnasium environment."""

from ssca_gym.channels.base import Channel
from ssca_gym.channels.change import AbruptChange
from ssca_gym.channels.estimates import NoisyEstimates
from ssca_gym.channels.fading import Rayleigh, Rician
from ssca_gym.channels.layout import Layout
from ssca_gym.network import Network
from ssca_gym.scenarios import Scenario, load_scenario, scenario_names

__all__ = [
    "AbruptChange",
    "Channel",
    "Layout",
    "Network",
    "NoisyEstimates",
    "Rayleigh",
    "Rician",
    "Scenario",
    "load_scenario",
    "scenario_names",
]
