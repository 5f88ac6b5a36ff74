"""Jobs on this machine's cores."""

import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial

from ssca_bench.comparison.records import Run
from ssca_bench.comparison.training import Job
from ssca_bench.comparison.worker import Crew, attempt


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(
    jobs: Sequence[Job], workers: int, progress: Callable[[Run, int], None]
) -> Generator[Run, None, None]:
    """Yield each run as it ends. With no workers, jobs run in this process, where a debugger sees them."""
    if workers == 0:
        for job in jobs:
            yield attempt(job, partial(progress, job.run), shares_files=True)
        return
    crew, threads = Crew(shares_files=True), ThreadPoolExecutor(workers)
    try:
        futures = [threads.submit(crew.perform, job, partial(progress, job.run)) for job in jobs]
        for future in as_completed(futures):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        crew.dismiss()
