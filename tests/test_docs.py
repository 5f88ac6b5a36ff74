"""Run the examples of the README and the docs, a page at a time, in an empty folder.

A comment on the line before a fence changes that: `not run: reason`, `needs: public traces`, or
`file: name`, which writes the block to that file.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- ([\w ]+): ([^\n]*?) -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def link_public_traces(folder):
    public = os.environ.get("SSCA_GYM_TRACES")
    for file in Path(public).iterdir() if public else ():
        if not (folder / file.name).exists():
            (folder / file.name).symlink_to(file.resolve())
    return bool(public)


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "scripts").symlink_to(ROOT / "scripts")
    namespace, ran = {"__name__": "example"}, 0
    for mark, argument, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert mark in ("", "not run", "needs", "file")
        if mark == "file":
            (tmp_path / argument).write_text(code, encoding="utf-8")
        elif mark == "not run" or (mark == "needs" and not link_public_traces(tmp_path)):
            continue
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            ran += 1
        elif language == "bash":
            result = subprocess.run(["bash", "-euo", "pipefail", "-c", code], capture_output=True, text=True)
            assert result.returncode == 0, f"{code}\n{result.stderr}"
            ran += 1
    if not ran:
        pytest.skip("no example to run")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
