"""Keeps stable-baselines3, which draws from the global generators, apart from the rest of the program."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

_lock = threading.RLock()


@contextmanager
def isolated(seed: int, stage: int) -> Iterator[None]:
    """Run on one thread with the global generators seeded from (seed, stage), then put them all back."""
    (word,) = np.random.SeedSequence([seed, stage]).generate_state(1).tolist()
    with _lock, torch.random.fork_rng(devices=[]):
        python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
        threads = torch.get_num_threads()
        try:
            random.seed(word)
            np.random.seed(word)  # noqa: NPY002
            torch.default_generator.manual_seed(word)
            torch.set_num_threads(1)
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002
            torch.set_num_threads(threads)
