"""A comparison on a real Dask scheduler with two worker processes, all on loopback."""

import json
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from comparisons import jobs_for
from ssca_bench.comparison.runner import run_missing
from ssca_bench.comparison.store import load_runs
from ssca_gym import Network, Rayleigh, Scenario, load_trace

pytest.importorskip("distributed")

# The first worker to meet seed 1 says who it is, and is still in that run when it is killed.
AGENT = """
import os, time
from pathlib import Path
from helpers.tuned import build

def make(network, seed, weights, beacon):
    beacon = Path(beacon)
    if seed == 1 and beacon.parent.exists() and not beacon.exists():
        worker = os.getppid()
        beacon.write_text(str(worker))
        while os.getppid() == worker:
            time.sleep(0.05)
    return build(network, int(Path(weights).read_text()))
"""
HELPER = """
from ssca_agents.baselines import WMMSE

def build(network, iterations):
    return WMMSE(network, csi="delayed", iterations=iterations)
"""


def wait_for_text(path):
    deadline = time.monotonic() + 120
    while not (path.exists() and path.read_text()):
        assert time.monotonic() < deadline, f"{path} never appeared"
        time.sleep(0.05)
    time.sleep(0.1)
    return path.read_text()


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the worker processes by their ids."""
    home, processes = tmp_path / "cluster", []
    home.mkdir()

    def start(role, *arguments):
        loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *loopback, *arguments]
        processes.append(subprocess.Popen(command, cwd=home))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        address = json.loads(wait_for_text(home / "scheduler.json"))["address"]
        for _ in range(2):
            start("worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", str(home))
        yield address, {process.pid: process for process in processes[1:]}
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.skipif(sys.platform == "win32", reason="finds the worker by a parent id, which Windows keeps")
def test_a_cluster_that_loses_a_worker_and_has_no_user_files_gives_the_local_results(
    cluster, tmp_path, monkeypatch
):
    address, workers = cluster
    desk, beacon = tmp_path / "desk", tmp_path / "signals" / "worker"
    (desk / "helpers").mkdir(parents=True)
    monkeypatch.chdir(desk)
    Path("own.py").write_text(AGENT)
    Path("helpers/tuned.py").write_text(HELPER)
    Path("weights.txt").write_text("3")
    # Large enough to be read from its file as it goes.
    np.save("trace.npy", Rayleigh(np.eye(10) + 0.05).sample(45_000, seed=0).astype(np.float32))
    scenario = Scenario("desk", Network(1.0, 0.1, 0.5, links=10), load_trace("trace.npy")[:2000])
    jobs = jobs_for(scenario, f"primal-dual,own:make,weights=weights.txt,beacon={beacon}", seeds=3)
    assert run_missing(jobs, tmp_path / "local", workers=0, scheduler=None) == 0

    beacon.parent.mkdir()
    for name in ("own.py", "weights.txt"):
        Path(name).unlink()
    shutil.rmtree("helpers")
    with ThreadPoolExecutor(1) as thread:
        failures = thread.submit(run_missing, jobs, tmp_path / "remote", workers=0, scheduler=address)
        victim = workers[int(wait_for_text(beacon))]
        Path("trace.npy").unlink()
        victim.kill()
        assert failures.result(timeout=240) == 0

    local, remote = (load_runs(tmp_path / name) for name in ("local", "remote"))
    assert len(remote) == len(jobs)
    for here, there in zip(local, remote, strict=True):
        assert (here.key, here.score) == (there.key, there.score)
        assert here.curve is None or here.curve.sum_rate == there.curve.sum_rate
