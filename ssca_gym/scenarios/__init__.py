"""Scenarios: a network with its channel, built in or from a TOML file."""

from ssca_gym.scenarios.scenario import Scenario, load_scenario, scenario_names

__all__ = ["Scenario", "load_scenario", "scenario_names"]
