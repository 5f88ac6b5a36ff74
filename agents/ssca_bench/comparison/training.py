"""One run from start to end: build the agent, train it, and score it along the way."""

import inspect
import pkgutil
import platform
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.metadata import version
from itertools import pairwise

from ssca_agents import Agent, FeedbackSSCA
from ssca_agents.agent import absorb_checked, decide_checked
from ssca_agents.rl import TrainedModel
from ssca_bench.comparison.closed_loop import ClosedLoop
from ssca_bench.comparison.entrants import Entrant
from ssca_bench.comparison.measured_rates import OnMeasuredRates
from ssca_bench.comparison.queue_scoring import QueueScorer
from ssca_bench.comparison.records import ANY_CSI, REFERENCE, Curve, Run, Score
from ssca_bench.comparison.sampling import DriftSampling, Sampling, choose_sampling, read_blocks
from ssca_bench.comparison.scoring import Scorer, Tally, figures, make_score
from ssca_bench.portable import process_seconds
from ssca_gym import Scenario, __version__
from ssca_gym.support.gains import Array

# Called with the number of samples learnt so far.
Progress = Callable[[int], None]

_PER_DECADE = (1, 1.5, 2, 3, 5, 7)
_DRIFT_WINDOWS = 20
_DRIFT_FROZEN_SLOTS = 50
_MODULES = {
    "numpy": "numpy",
    "scipy": "scipy",
    "numba": "numba",
    "gymnasium": "gymnasium",
    "torch": "torch",
    "stable-baselines3": "stable_baselines3",
}


@dataclass(frozen=True)
class Job:
    """All that a worker needs for one run."""

    run: Run
    entrant: Entrant
    scenario: Scenario

    @property
    def sampling(self) -> Sampling:
        run = self.run
        return choose_sampling(self.scenario, run.seed, run.train_fraction or 0.0, run.drift_slots or 0)


def package_versions() -> dict[str, str]:
    loaded = {name: version(name) for name, module in _MODULES.items() if module in sys.modules}
    return {"ssca-gym": __version__, "python": platform.python_version(), **loaded}


def checkpoints(budget: int) -> list[int]:
    """0, then 10, 15, 20, 30, 50, 70, 100, ..., then the budget. All budgets share these points."""
    grid = (round(step * 10**power) for power in range(1, len(str(budget))) for step in _PER_DECADE)
    return sorted({0, budget, *(samples for samples in grid if samples < budget)})


def build_agent(job: Job) -> Agent:
    """Call the factory with its options, and with whichever of the run's facts it names as parameters."""
    run, entrant, network = job.run, job.entrant, job.scenario.network
    factory = pkgutil.resolve_name(entrant.factory)
    csi = "delayed" if run.csi == ANY_CSI else run.csi
    facts: dict[str, object] = {"csi": csi, "seed": run.seed, "planned_samples": run.samples or None}
    if entrant.files is None:
        facts["sampling"] = job.sampling
    parameters = inspect.signature(factory).parameters
    built = factory(network, **{name: facts[name] for name in facts if name in parameters}, **entrant.options)
    if isinstance(built, TrainedModel):
        return ClosedLoop(built, csi)
    if isinstance(built, FeedbackSSCA):
        return OnMeasuredRates(built)
    if isinstance(built, Agent):
        return built
    if callable(getattr(built, "predict", None)):
        return ClosedLoop(TrainedModel(network, built), csi)
    raise TypeError(
        f"{entrant.factory} returned {type(built).__name__}. "
        "Return an ssca_agents.Agent, or a trained model with stable-baselines3's predict."
    )


class _Trainee:
    """An agent with a count of the samples and the CPU time that its learning has taken."""

    def __init__(self, agent: Agent, sampling: Sampling, progress: Progress) -> None:
        self.agent, self._progress = agent, progress
        self._arrivals = None if sampling.network.traffic is None else sampling.arrivals()
        self.samples, self.seconds = 0, 0.0

    @contextmanager
    def _timed(self) -> Iterator[None]:
        start = process_seconds()
        yield
        self.seconds += process_seconds() - start

    def absorb(self, block: Array) -> None:
        arrivals = None if self._arrivals is None else self._arrivals.read(len(block))
        with self._timed():
            absorb_checked(self.agent, block, arrivals)
        self.samples += len(block)
        self._progress(self.samples)

    def seconds_until_ready(self, example: Array, backlog: Array | None = None) -> float:
        """The learning time plus one decision, as some agents put their work off until they are asked."""
        start = process_seconds()
        decide_checked(self.agent, example.copy(), backlog)
        return self.seconds + process_seconds() - start


def _train_then_score(job: Job, trainee: _Trainee, scorer: Scorer, budget: int) -> tuple[Score, Curve]:
    stream, network = job.sampling.training(), job.scenario.network
    points = []
    for samples in checkpoints(budget):
        for block in read_blocks(stream, samples - trainee.samples, network.sample_shape):
            trainee.absorb(block)
        points.append(
            (
                samples,
                trainee.seconds_until_ready(scorer.example, scorer.backlog),
                scorer.quick(trainee.agent),
            )
        )
    score, means = scorer.full(trainee.agent)

    # All points share their few slots, and so most of their sampling error. The last one shows what it is.
    curve, bias = Curve(), figures(network, points[-1][2]) - figures(network, means)
    for samples, seconds, quick in points:
        curve.add(job.run, samples, seconds, figures(network, quick) - bias)
    return score, curve


def _score_while_training(
    job: Job, sampling: DriftSampling, trainee: _Trainee, budget: int
) -> tuple[Score, Curve]:
    """Play a few slots frozen, then learn from them. A budget below the horizon ends the learning early."""
    network, csi = sampling.network, job.run.csi
    for block in sampling.rehearsal(max(0, budget - sampling.slots)):
        trainee.absorb(block)
    batches, curve, second_half = sampling.batches(), Curve(), Tally(network, csi)
    edges = [sampling.slots * window // _DRIFT_WINDOWS for window in range(_DRIFT_WINDOWS + 1)]
    for start, stop in pairwise(edges):
        window = Tally(network, csi)
        for batch in batches.read(stop - start, _DRIFT_FROZEN_SLOTS):
            trainee.seconds = trainee.seconds_until_ready(batch.seen[:1])
            window.play(trainee.agent, batch)
            if trainee.samples < budget:
                trainee.absorb(batch.seen[1 : 1 + budget - trainee.samples])
        if start >= sampling.slots // 2:
            second_half.include(window)
        curve.add(job.run, stop, trainee.seconds, figures(network, window.means))
    return make_score(network, second_half.means, second_half.slots), curve


def _warm_up(job: Job, scorer: Scorer) -> None:
    """Let a throwaway copy of a built-in agent pay for imports and compilation."""
    if job.entrant.files is None and job.run.samples:
        trainee = _Trainee(build_agent(job), job.sampling, lambda _: None)
        trainee.absorb(next(read_blocks(job.sampling.training(), 200, job.scenario.network.sample_shape)))
        trainee.seconds_until_ready(scorer.example, scorer.backlog)


def perform(job: Job, progress: Progress) -> Run:
    """Return the job's run with its results."""
    run, sampling = job.run, job.sampling
    scorer = (Scorer if sampling.network.traffic is None else QueueScorer)(sampling, run.csi, run.allowances)
    _warm_up(job, scorer)
    agent = build_agent(job)
    if run.agent == REFERENCE:
        return replace(run, score=scorer.full(agent)[0], versions=package_versions())
    trainee, budget = _Trainee(agent, sampling, progress), 0 if isinstance(agent, ClosedLoop) else run.samples
    if isinstance(sampling, DriftSampling):
        score, curve = _score_while_training(job, sampling, trainee, budget)
    else:
        score, curve = _train_then_score(job, trainee, scorer, budget)
    seconds = scorer.decision_seconds(agent)
    return replace(
        run,
        samples_learnt=trainee.samples,
        score=score,
        curve=curve,
        decision_seconds=seconds,
        versions=package_versions(),
    )
