"""Run the examples of the README and the docs, a page at a time, in an empty folder.

A comment on the line before a fence changes that: `not run: reason`, `needs: public traces`, `file: name`,
which writes the block to that file, or `output`, which quotes what the example before it printed.
Within an example, a comment that starts with `# prints:` quotes it too.
"""

import ast
import importlib
import os
import re
import shlex
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

import problem_tables
import ssca_agents
from systems import copy_files_named, find_bash

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(
    r"^(?:<!-- ([\w ]+?)(?:: ([^\n]*?))? -->\n)?```(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL
)
NUMBER = r"-?\d+(?:\.\d*)?(?:e[-+]?\d+)?"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def words_and_numbers(text):
    return re.findall(rf"{NUMBER}|\w+", text)


def agrees(quoted, printed):
    """A number may be off by 0.5%, or by 2 in its last decimal: other machines round otherwise."""
    if not (re.fullmatch(NUMBER, quoted) and re.fullmatch(NUMBER, printed)):
        return quoted == printed
    last_place = Decimal(quoted).as_tuple().exponent
    allowed = max(abs(Decimal(quoted)) / 200, Decimal(2).scaleb(last_place) if last_place < 0 else 0)
    return abs(Decimal(quoted) - Decimal(printed)) <= allowed


def is_quoted_from(quote, output):
    """Whether the quote's lines occur in this order. `...` skips anything, and punctuation does not count."""
    printed, position = words_and_numbers(output), 0
    for piece in map(words_and_numbers, re.split(r"\n|\.\.\.|…", quote)):
        starts = range(position, len(printed) - len(piece) + 1)
        found = next((at for at in starts if all(map(agrees, piece, printed[at:]))), None)
        if found is None:
            return False
        position = found + len(piece)
    return True


@pytest.mark.parametrize(
    ("quote", "holds"),
    [
        ("rates [0.41, 2] feasible", True),
        ("0.43", True),
        ("0.44", False),
        ("rates ... feasible\n12 samples", True),
        ("rates feasible", False),
        ("12 samples\nrates", False),
        ("13 samples", False),
        ("infeasible", False),
        ("-0.41", False),
        ("samples and more", False),
    ],
)
def test_a_quote_may_differ_in_last_digits_only(quote, holds):
    assert is_quoted_from(quote, "rates: [0.4132 2.    ] feasible\nafter 12 samples") == holds


def fetch_public_traces(code, folder):
    if public := os.environ.get("SSCA_GYM_TRACES"):
        copy_files_named(code, public, folder)
    return bool(public)


@each_page
def test_examples_run_and_print_what_they_quote(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace, ran, output = {"__name__": "example"}, False, ""

    def run(language, code):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            return capsys.readouterr().out
        bash = find_bash() or pytest.skip("needs bash; on Windows, that of Git")
        code = code.replace("python scripts/", f"python {shlex.quote(ROOT.as_posix())}/scripts/")
        Path("example.sh").write_bytes(code.encode())  # Windows would requote an argument
        command = [bash, "-euo", "pipefail", "example.sh"]
        result = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
        assert result.returncode == 0, f"{code}\n{result.stderr}"
        return result.stdout

    for mark, argument, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert mark in ("", "not run", "needs", "file", "output")
        quote = code if mark == "output" else ""
        if mark == "file":
            (tmp_path / argument).write_text(code, encoding="utf-8")
        elif mark == "not run" or (mark == "needs" and not fetch_public_traces(code, tmp_path)):
            output = None
        elif language in ("python", "bash") and mark != "output":
            output, ran = run(language, code), True
            quote = "\n".join(re.findall(r"# prints: (.*)", code))
        assert output is None or is_quoted_from(quote, output), f"Quoted:\n{quote}\nPrinted:\n{output}"
    if not ran:
        pytest.skip("no example to run")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def broken_formulas(text):
    """GitHub reads a formula as Markdown first, and needs a space or a bracket before its dollar sign."""
    prose = re.sub(r"`[^`\n]*`", "code", BLOCK.sub("", text))
    tokens = MarkdownIt("commonmark").enable("table").parse(prose)
    kept = "".join(
        {"text": child.content, "softbreak": "\n"}.get(child.type, "\0")
        for token in tokens
        for child in token.children or ()
    )
    return [
        formula
        for before, formula in re.findall(r"(.?)(\$\$[^$]+\$\$|\$[^$\n]+\$)", prose)
        if formula not in kept or before not in " (" or "\\operatorname" in formula
    ]


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("so $r_k \\ge R_k$, and\n\n$$\n\\sum_{j} p_j\n$$", True),
        (r"$a\,b$", False),
        (r"$\bar{f}_i + g_{k}$", False),
        ("| a |\n|---|\n| $|h|^2$ |", False),
        ("non-$x$", False),
    ],
)
def test_a_formula_that_markdown_would_change_is_found(text, holds):
    assert (broken_formulas(text) == []) == holds


@each_page
def test_formulas_render_on_github(page):
    assert broken_formulas(page.read_text(encoding="utf-8")) == []


def test_the_tables_of_problems_are_what_the_agents_say():
    page = problem_tables.PAGE.read_text(encoding="utf-8")
    assert page == problem_tables.filled(page), "Run python scripts/benchmarks/problem_tables.py"


def test_a_new_agent_gets_its_row_from_its_refusal(monkeypatch):
    class Picky(ssca_agents.Agent):
        @classmethod
        def refusal(cls, network):
            return None if network.subbands > 1 or network.objective.kind == "max_min" else "no"

    monkeypatch.setattr(ssca_agents, "Picky", Picky, raising=False)
    monkeypatch.setattr(ssca_agents, "__all__", [*ssca_agents.__all__, "Picky"])
    page = problem_tables.filled(problem_tables.PAGE.read_text(encoding="utf-8"))
    assert "| `Picky` | | some | | | | ✓ | | ✓ | | | |" in page
    assert "| `max_min` | ✓ | ✓ | ✓ | | |" in page


def test_no_docstring_would_render_as_a_lettered_list():
    """As "links: K." would: reStructuredText takes the letter for the number of an item."""
    item = re.compile(r"(?:\A|\n\n|^ +[\w, *]+: )\(?[A-Za-z][.)](?:\s|\Z)", re.MULTILINE)
    assert item.search("Args:\n    links: K.") and not item.search("Args:\n    rates: (K,) of them, K.")
    for file in (*ROOT.glob("ssca_gym/**/*.py"), *ROOT.glob("agents/ssca_agents/**/*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef | ast.FunctionDef):
                assert not item.search(ast.get_docstring(node) or ""), f"{file}:{node.lineno}"


def test_the_reference_has_every_exported_name():
    reference = "".join(page.read_text(encoding="utf-8") for page in (DOCS / "api").glob("*.md"))
    listed = set(re.findall(r"^\.\. auto\w+:: (\w+)$", reference, re.MULTILINE))
    for file in (*ROOT.glob("ssca_gym/**/__init__.py"), *ROOT.glob("agents/ssca_agents/**/__init__.py")):
        name = ".".join(file.parent.relative_to(ROOT).parts).removeprefix("agents.")
        package = importlib.import_module(name)
        names = {each for each in getattr(package, "__all__", []) if callable(getattr(package, each))}
        assert names <= listed, name
