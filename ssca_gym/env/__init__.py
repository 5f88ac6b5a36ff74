"""The environment, and the simulator that its single, vector and parallel forms share."""

from ssca_gym.env.single import PowerControlEnv

__all__ = ["PowerControlEnv"]
