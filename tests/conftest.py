import gc
import os
import re
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

# Before NumPy and PyTorch load: the test workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

# Numba and PyTorch keep millions of objects alive, which makes each collection slow.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

OPTIONAL = ["torch", "stable_baselines3", "csiread", "distributed", "openpyxl", "pyarrow", "xlrd"]
OPTIONAL += ["pettingzoo", "supersuit"]
MISSING = [name for name in OPTIONAL if find_spec(name) is None]


def pytest_make_parametrize_id(val):
    """Pytest puts a test's id into an environment variable, which on Windows holds 32,767 characters."""
    return ascii(val[:40]) if isinstance(val, str | bytes) and len(val) > 1000 else None


def skip_if_an_extra_is_missing(report, error):
    """Turn a failure into a skip if it is a complaint about an extra that is truly absent."""
    for name in MISSING if report.failed else []:
        if re.search(rf"No module named '{name}'|needs {name}, which is not installed", error):
            report.outcome, report.longrepr = "skipped", (report.fspath, 0, f"Skipped: needs {name}")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(call):
    return skip_if_an_extra_is_missing((yield), str(call.excinfo.value) if call.excinfo else "")


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    report = yield
    return skip_if_an_extra_is_missing(report, report.longreprtext)


@pytest.fixture(scope="session")
def public_traces():
    """The folder of other people's channel files, which are not part of this project."""
    folder = os.environ.get("SSCA_GYM_TRACES")
    if not folder:
        pytest.skip("SSCA_GYM_TRACES is not set")
    return Path(folder)


@pytest.fixture
def cli(capsys):
    """Run `ssca-gym` in this process; the result has code, out and err."""
    from ssca_bench.cli import main
    from ssca_bench.compile_notice import NOTICE

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        err = captured.err.replace(f"{NOTICE}\n", "")  # it depends on which tests ran before
        return SimpleNamespace(code=stop.value.code or 0, out=captured.out, err=err)

    return run
