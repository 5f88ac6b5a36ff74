"""Stochastic successive convex approximation, as a general solver and as power-control agents."""

from ssca_agents.agent import Agent
from ssca_agents.core.schedules import PowerLaw
from ssca_agents.feedback.agent import FeedbackSSCA
from ssca_agents.feedback.guard import Guard
from ssca_agents.online.agent import load
from ssca_agents.paper.liu import LiuSSCA, ParallelLiuSSCA
from ssca_agents.policy_ssca import PolicySSCA
from ssca_agents.reports import agent as _reports  # noqa: F401 - so that SSCA takes reports
from ssca_agents.solver.inputs.chance import chance
from ssca_agents.solver.inputs.gradients import check_gradients, from_torch
from ssca_agents.solver.minimize import minimize
from ssca_agents.solver.minimizer import Minimizer
from ssca_agents.solver.result import MinimizeError, MinimizeResult
from ssca_agents.solver.sets.ball_and_simplex import Ball, Simplex
from ssca_agents.ssca import SSCA, ParallelSSCA

__all__ = [
    "SSCA",
    "Agent",
    "Ball",
    "FeedbackSSCA",
    "Guard",
    "LiuSSCA",
    "MinimizeError",
    "MinimizeResult",
    "Minimizer",
    "ParallelLiuSSCA",
    "ParallelSSCA",
    "PolicySSCA",
    "PowerLaw",
    "Simplex",
    "chance",
    "check_gradients",
    "from_torch",
    "load",
    "minimize",
]
