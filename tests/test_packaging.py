import ast
import graphlib
import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import ssca_agents
import ssca_gym

ROOT = Path(__file__).parents[1]


def test_the_code_the_package_and_the_citation_name_one_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["version"] == ssca_gym.__version__
    assert f"\nversion: {ssca_gym.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    def run(*command, **environment):
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | environment, text=True)

    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    site = tmp_path / "site"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--target",
        site,
        *tmp_path.glob("*.whl"),
    )
    program = (
        "import ssca_gym, ssca_agents, ssca_bench; print(ssca_gym.__file__, ssca_agents.__file__, sep='\\n')"
    )
    files = run(sys.executable, "-c", program, PYTHONPATH=str(site)).splitlines()
    assert [Path(file).parents[1] for file in files] == [site, site]
    assert not (site / "agents").exists()
    # The kernels' cache goes by the content of their files, so the checkout's spares compiling them again.
    for package in (ssca_gym, ssca_agents):
        folder = Path(package.__file__).parent
        for cached in folder.rglob("*.nb[ic]"):
            copy = site / folder.name / cached.relative_to(folder)
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(cached, copy)
    (command,) = site.glob("*/ssca-gym*")  # on Windows it ends in .exe
    assert json.loads(run(command, "solve", "tiered", "--json", PYTHONPATH=str(site)))["status"] == "feasible"
    assert "(2000, 3, 3)" in run(command, "inspect", "synthetic", PYTHONPATH=str(site))


@pytest.mark.parametrize(
    ("package", "forbidden"), [(ssca_gym, ("ssca_agents", "ssca_bench")), (ssca_agents, ("ssca_bench",))]
)
def test_imports_run_one_way(package, forbidden):
    for file in Path(package.__file__).parent.rglob("*.py"):
        text = file.read_text(encoding="utf-8")
        assert not [name for name in forbidden if f"from {name}" in text or f"import {name}" in text], file


def imported_names(node):
    """All that is imported below a node, in functions too, but not for annotations alone."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    for_annotations = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in node.orelse if for_annotations else ast.iter_child_nodes(node):
        yield from imported_names(child)


def test_no_modules_import_each_other_in_a_circle():
    files = {
        ".".join(file.relative_to(folder).with_suffix("").parts).removesuffix(".__init__"): file
        for folder in (ROOT, ROOT / "agents")
        for file in folder.glob("ssca_*/**/*.py")
    }
    imports = {}
    for module, file in files.items():
        names = imported_names(ast.parse(file.read_text(encoding="utf-8")))
        imports[module] = {
            name if name in files else name.rpartition(".")[0] for name in names
        } & files.keys()
    assert "ssca_gym.problem" in imports["ssca_gym.network"]
    graphlib.TopologicalSorter(imports).prepare()  # a CycleError lists the circle
