"""Stochastic successive convex approximation, as a general solver and as power-control agents."""

from ssca_agents.agent import Agent
from ssca_agents.core.schedules import PowerLaw
from ssca_agents.online import load
from ssca_agents.policy.agent import PolicySSCA
from ssca_agents.power.ssca import SSCA, ParallelSSCA

__all__ = ["SSCA", "Agent", "ParallelSSCA", "PolicySSCA", "PowerLaw", "load"]
