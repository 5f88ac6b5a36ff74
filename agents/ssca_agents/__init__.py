"""Stochastic successive convex approximation, as a general solver and as power-control agents."""

from ssca_agents.agent import Agent

__all__ = ["Agent"]
