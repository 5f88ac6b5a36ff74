"""Turning what the user asked for into a list of jobs."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

from ssca_bench.comparison.entrants import BUILT_IN, Entrant, default_agents
from ssca_bench.comparison.records import ANY_CSI, REFERENCE, Run
from ssca_bench.comparison.references import choose_reference
from ssca_bench.comparison.sampling import choose_sampling
from ssca_bench.comparison.terms import Terms
from ssca_bench.comparison.training import Job, build_agent
from ssca_gym import Scenario, __version__


@dataclass(frozen=True)
class CompareSettings:
    """The command's flags of the same names."""

    modes: Sequence[str]
    seeds: int
    samples: int
    rl_samples: int
    tolerance: float
    train_fraction: float
    reference: bool = True

    def __post_init__(self) -> None:
        if not 0 < self.tolerance < math.inf:
            raise ValueError(f"--tolerance is {self.tolerance}; give a rate in nats above 0, such as 0.05.")
        if not 0 < self.train_fraction < 1:
            raise ValueError(f"--train-fraction is {self.train_fraction}; give a share between 0 and 1.")

    def budget(self, entrant: Entrant) -> int:
        if entrant.samples is not None:
            return entrant.samples
        return self.rl_samples if entrant.is_rl else self.samples


def _blank_run(scenario: Scenario, settings: CompareSettings) -> Run:
    scenario.network.require_fixed_users("compare")
    sampling = choose_sampling(scenario, 0, settings.train_fraction, settings.samples)
    return Run(
        scenario=scenario.name,
        csi=ANY_CSI,
        agent=REFERENCE,
        seed=0,
        samples=0,
        tolerance=settings.tolerance,
        protocol=sampling.protocol,
        train_fraction=settings.train_fraction if sampling.protocol == "trace" else None,
        drift_slots=settings.samples if sampling.protocol == "drift" else None,
        network=scenario.network.to_dict(),
        scenario_digest=sampling.digest(),
        agent_digest="",
        versions={"ssca-gym": __version__},
        stored_terms=Terms.of(scenario.network),
    )


def _scenario_jobs(
    scenario: Scenario, entrants: Sequence[Entrant], settings: CompareSettings
) -> Iterator[Job]:
    scenario.network.require_fixed_users("compare")
    base = _blank_run(scenario, settings)
    if settings.reference and scenario.network.traffic is None:
        # Only on a drifting channel does the best that can be done depend on the seed.
        for seed, csi in product(range(settings.seeds if base.protocol == "drift" else 1), settings.modes):
            factory, name = choose_reference(scenario, csi)
            yield Job(
                replace(base, csi=csi, seed=seed, reference_name=name), Entrant(REFERENCE, factory), scenario
            )
    for entrant in entrants or default_agents(scenario):
        posed = entrant.posed(scenario)
        if reason := entrant.refusal(posed.network):
            if entrant.named:
                raise ValueError(f"--agent {entrant.name} cannot run on {scenario.name}. {reason}")
            continue
        digest = entrant.files.digest if entrant.files else ""
        run = replace(base, agent=entrant.name, samples=settings.budget(entrant), agent_digest=digest)
        if base.protocol == "trace" and entrant.options.get("confidence"):
            warnings.warn(
                f"{entrant.name} takes replayed slots of {scenario.name} for new ones, so its margin is too "
                "small, unless its samples= is within the training part.",
                stacklevel=2,
            )
        for csi in [ANY_CSI] if entrant.fixed_power else settings.modes:
            for seed in range(settings.seeds):
                yield Job(replace(run, csi=csi, seed=seed), entrant, posed)


def _check_options(jobs: Sequence[Job]) -> None:
    """Build each built-in agent that the user gave options, so that a wrong one is refused at once."""
    for job in {(job.run.agent, job.run.scenario): job for job in jobs}.values():
        if job.entrant.files is None and job.run.agent not in (*BUILT_IN, REFERENCE):
            try:
                build_agent(job)
            except (TypeError, ValueError) as error:
                raise ValueError(f"--agent {job.run.agent} does not work: {error}") from error


def plan_jobs(
    scenarios: Sequence[Scenario], entrants: Sequence[Entrant], settings: CompareSettings
) -> list[Job]:
    """All jobs, in the order to start them. With no entrants, each scenario gets the default ones."""
    name, count = Counter(scenario.name for scenario in scenarios).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} scenarios are called {name}. Name each once, or rename a file.")
    jobs = [job for scenario in scenarios for job in _scenario_jobs(scenario, entrants, settings)]
    _check_options(jobs)
    # Whole seeds first, so that an interrupted comparison is a fair one; in each, the long runs first.
    return sorted(jobs, key=lambda job: (job.run.agent != REFERENCE, job.run.seed, -job.run.samples))
