"""Wireless power control: networks, channels, measured traces and a Gymnasium environment."""

from ssca_gym.channels.base import Channel
from ssca_gym.network import Network

__all__ = ["Channel", "Network"]
