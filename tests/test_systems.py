"""The tests themselves must not depend on what Windows lacks."""

import os
import re
import shutil
from pathlib import Path

import pytest

from systems import copy_files_named, find_bash

TESTS = Path(__file__).parent


@pytest.mark.parametrize("git", ["cmd/git.exe", "bin/git.exe", "mingw64/bin/git.exe", None])
def test_on_windows_bash_is_gits_and_never_the_stub_of_wsl(tmp_path, monkeypatch, git):
    stub, bash = tmp_path / "System32" / "bash.exe", tmp_path / "Git" / "bin" / "bash.exe"
    for file in (stub, bash):
        file.parent.mkdir(parents=True)
        file.touch()
    monkeypatch.setattr(shutil, "which", {"bash": str(stub), "git": git and str(tmp_path / "Git" / git)}.get)
    assert find_bash(windows=True) == (git and str(bash))


def test_only_the_files_that_are_named_are_copied(tmp_path):
    copy_files_named("cat conftest.py", TESTS, tmp_path)
    assert [(file.name, file.is_symlink()) for file in tmp_path.iterdir()] == [("conftest.py", False)]


@pytest.mark.parametrize("argument", ["1," * 100_000, b"1," * 100_000])
def test_a_long_argument_fits_the_environment_variable_that_names_the_test(argument):
    assert len(os.environ["PYTEST_CURRENT_TEST"]) < 32_767 < len(argument)


def test_no_test_makes_a_link_calls_a_bare_shell_or_reads_a_page_in_the_local_encoding():
    fault = re.compile(r'symlink_to|os\.symlink|\["(ba)?sh",|shell=True|\.md"\)\.read_text\(\)')
    files = [file for file in TESTS.rglob("*.py") if file != Path(__file__)]
    assert [file.name for file in files if fault.search(file.read_text(encoding="utf-8"))] == []
