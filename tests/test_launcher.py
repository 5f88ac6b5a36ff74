"""scripts/run.py, against a made-up pip and a made-up index. Nothing here touches the network."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tomllib
import venv
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
spec = importlib.util.spec_from_file_location("launcher", ROOT / "scripts" / "run.py")
launcher = importlib.util.module_from_spec(spec)
spec.loader.exec_module(launcher)

TORCH = launcher.read_pins("tested", {})["torch"]


def pretend(monkeypatch, system):
    """Only the launcher sees it, as `venv` must build for the real one."""
    monkeypatch.setattr(launcher, "sys", SimpleNamespace(**vars(sys) | {"platform": system}))


class MadeUp(launcher.Environment):
    """Has the given builds of PyTorch, and fails to install whatever `fails` says."""

    def __init__(self, folder, own=(f"{TORCH}+cpu",), pytorch=(), fails=lambda line: False):
        super().__init__(folder)
        self.own, self.pytorch, self.fails = own, pytorch, fails
        self.installed, self.asked_pytorch = [], False

    def create(self):
        if not self.has_python():
            venv.create(self.folder, clear=True, symlinks=not launcher.WINDOWS)

    def versions(self, package, *source):
        self.asked_pytorch |= launcher.CPU_INDEX in source
        return list(self.pytorch if source else self.own)

    def install(self, *arguments):
        line = " ".join(argument for argument in arguments if str(self.folder) not in argument)
        self.installed += [] if self.fails(line) else [line]
        return not self.fails(line)

    def line_with(self, word):
        (line,) = [line for line in self.installed if word in line]
        return line


@pytest.mark.parametrize(
    ("system", "own", "pytorch", "chosen"),
    [
        ("linux", ["99.0", "98.0+cpu", f"{TORCH}+cpu", TORCH], [], f"{TORCH}+cpu"),
        ("linux", ["99.0+cu130", "98.0+cpu", "97.0+cpu"], [], "98.0+cpu"),
        ("linux", ["99.0", TORCH], ["99.0+cpu", f"{TORCH}+cpu"], f"{TORCH}+cpu"),
        ("darwin", ["99.0", TORCH], [], TORCH),
        ("win32", [f"{TORCH}+cu130", TORCH], [], TORCH),
    ],
)
def test_pytorch_is_the_cpu_build_from_the_nearest_source(
    tmp_path, monkeypatch, system, own, pytorch, chosen
):
    pretend(monkeypatch, system)
    environment = MadeUp(tmp_path, own, pytorch)
    assert launcher.set_up(environment, "tested", []) == []
    source = f" --index-url {launcher.CPU_INDEX}" if pytorch else ""
    assert environment.line_with("--no-deps") == f"--no-deps torch==={chosen}{source}"
    assert environment.asked_pytorch == bool(pytorch)
    assert f"torch==={chosen} " in environment.line_with("stable-baselines3")


def test_what_cannot_be_had_is_skipped_with_a_note_and_set_up_happens_once(tmp_path, monkeypatch, capsys):
    pretend(monkeypatch, "linux")
    environment = MadeUp(tmp_path, own=[TORCH], fails=lambda line: "csiread" in line)
    launcher.ensure_set_up(environment, "tested", [])
    said = capsys.readouterr()
    assert "could not be installed: rl, csi." in said.err
    assert not said.out
    assert "--constraint" in environment.line_with("distributed")
    assert not [line for line in environment.installed if "torch" in line or "stable-baselines3" in line]
    launcher.ensure_set_up(environment, "tested", [])
    assert capsys.readouterr() == ("", "")


def test_an_intel_mac_gets_no_pytorch_that_cannot_work_with_numpy_2(tmp_path, monkeypatch, capsys):
    environment = MadeUp(tmp_path, own=["2.2.2", "2.2.1"], pytorch=["2.2.2", "1.13.1"])
    pretend(monkeypatch, "darwin")
    assert launcher.set_up(environment, "tested", []) == ["rl"]
    assert not [line for line in environment.installed if "torch" in line]
    assert "works with NumPy 2" in capsys.readouterr().err
    assert [launcher.works_with_numpy_2(each) for each in ("2.4.0", "2.4.1+cpu", "2.10.0")] == [0, 1, 1]


@pytest.mark.parametrize("loss", ["the program", "the packages of its version"])
def test_an_environment_whose_python_has_gone_is_built_again(tmp_path, capsys, loss):
    launcher.ensure_set_up(environment := MadeUp(tmp_path), "tested", [])
    if loss == "the program":
        for program in environment.programs.glob("python*"):
            program.unlink()
    else:
        shutil.rmtree(next(tmp_path.rglob("site-packages")))
    launcher.ensure_set_up(environment := MadeUp(tmp_path), "tested", [])
    assert "is built again" in capsys.readouterr().err
    assert environment.line_with("--editable") and environment.has_python()


@pytest.mark.parametrize("versions", ["tested", "lowest"])
def test_pins_without_wheels_give_way_to_the_ranges_unless_they_are_the_point(tmp_path, versions):
    environment = MadeUp(tmp_path, fails=lambda line: "--only-binary" in line)
    assert launcher.set_up(environment, versions, ["rl"]) == []
    assert ("--constraint" in environment.line_with("--editable")) == (versions == "lowest")
    assert not [line for line in environment.installed if "torch" in line]


def test_a_failed_set_up_is_tried_again(tmp_path):
    with pytest.raises(SystemExit, match="tries again"):
        launcher.ensure_set_up(MadeUp(tmp_path, fails=lambda line: True), "tested", [])
    launcher.ensure_set_up(environment := MadeUp(tmp_path), "tested", [])
    assert environment.line_with("--editable")


def test_a_folder_with_other_files_is_not_made_an_environment(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(SystemExit, match="holds other files"):
        launcher.Environment(tmp_path).create()
    assert (tmp_path / "thesis.tex").exists()


def test_the_real_pip_lists_the_builds_of_a_made_up_index(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    wheels = ["1.0+cpu-py3-none-any", "2.0-py3-none-any", "3.0+cpu-cp27-cp27m-win32"]
    (tmp_path / "torch").mkdir()
    (tmp_path / "torch" / "index.html").write_text("".join(f'<a href="torch-{w}.whl"></a>' for w in wheels))
    environment = launcher.Environment(Path(sys.prefix))
    assert environment.versions("torch", "--index-url", tmp_path.as_uri()) == ["2.0", "1.0+cpu"]


def test_a_command_gets_its_arguments_its_input_and_its_status(tmp_path):
    launcher.ensure_set_up(MadeUp(tmp_path), "tested", [])
    program = "import sys; print(sys.argv[1:], input()); sys.exit(7)"
    command = [
        sys.executable,
        spec.origin,
        "--venv",
        tmp_path,
        sys.executable,
        "-c",
        program,
        "a b",
        "--venv",
    ]
    result = subprocess.run(command, input="typed", capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (7, "['a b', '--venv'] typed\n", "")


def test_every_requirement_has_a_tested_version_in_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = {name.lower().replace("_", "-"): pin for name, pin in launcher.read_pins("tested", {}).items()}
    for text in sum(project["optional-dependencies"].values(), project["dependencies"]):
        requirement = Requirement(text)
        assert pins[requirement.name.lower()] in requirement.specifier, text
    lowest = launcher.read_pins("lowest", {"": ["gymnasium>=1.1,<2", "build", "a-b[c]<3,>=2.0.1"]})
    assert lowest == {"gymnasium": "1.1", "a-b": "2.0.1"}
