"""Run a command in the project's .venv, which is first set up if need be. Works on Linux, macOS and Windows.

Example: python scripts/run.py ssca-gym solve tiered
"""

# Older Pythons must be able to read this file as far as the message that asks for a newer one.
from __future__ import annotations

import argparse
import hashlib
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CPU_INDEX = "https://download.pytorch.org/whl/cpu"
OLDEST_PYTHON = (3, 11)
OLDEST_TORCH = (2, 4, 1)  # the first to work with NumPy 2 on every system; Intel Macs end at 2.2.2
WINDOWS = sys.platform == "win32"


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


class Environment:
    """A virtual environment and its pip."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.programs = folder / ("Scripts" if WINDOWS else "bin")
        self.stamp = folder / "installed-from"
        self._pip = [str(self.programs / ("python.exe" if WINDOWS else "python")), "-m", "pip"]

    def has_python(self) -> bool:
        """False once the Python that built it is gone, or has become a version with other packages."""
        check = "import os, sys, sysconfig; sys.exit(not os.path.isdir(sysconfig.get_path('purelib')))"
        command = [self._pip[0], "-I", "-c", check]
        try:
            return not subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).returncode
        except OSError:
            return False

    def create(self) -> None:
        """Keep an environment that works, with whatever else the user has put into it."""
        if self.has_python() and not subprocess.call(self._pip, stdout=subprocess.DEVNULL):
            return
        if self.folder.exists() and not (self.folder / "pyvenv.cfg").exists() and any(self.folder.iterdir()):
            sys.exit(f"{self.folder} holds other files. Give --venv a new or empty folder.")
        if subprocess.call([sys.executable, "-m", "venv", "--clear", str(self.folder)], stdout=sys.stderr):
            sys.exit(f"Could not create {self.folder}; the reason is above.")

    def install(self, *arguments: str) -> bool:
        """Whether it worked. Pip shows its progress on standard error, and leaves standard input unread."""
        # Compiling all modules would take half of the set-up's time. Python compiles those that are used.
        lazily = [] if sys.dont_write_bytecode else ["--no-compile"]
        command = [*self._pip, "install", "--disable-pip-version-check", *lazily, *arguments]
        return not subprocess.call(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)

    def versions(self, package: str, *source: str) -> list[str]:
        """The versions that pip finds for this machine, newest first."""
        command = [*self._pip, "index", "versions", package, *source]
        answer = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).stdout
        listed = re.search(r"Available versions: (.*)", answer.decode(errors="replace"))
        return listed[1].strip().split(", ") if listed else []


def read_parts() -> dict[str, list[str]]:
    """The requirements of the package, under "", and of each extra."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return {"": project["dependencies"], **project["optional-dependencies"]}


def read_pins(versions: str, parts: dict[str, list[str]]) -> dict[str, str]:
    if versions == "lowest":
        lines = "\n".join(requirement for part in parts.values() for requirement in part)
        return dict(re.findall(r"^([\w.-]+)\S*?>=([\w.]+)", lines, re.MULTILINE))
    lines = (ROOT / "tested-versions.txt").read_text(encoding="utf-8")
    return dict(re.findall(r"^([\w.-]+)==(\S+)", lines, re.MULTILINE))


def works_with_numpy_2(torch: str) -> bool:
    return tuple(map(int, re.findall(r"\d+", torch.partition("+")[0])[:3])) >= OLDEST_TORCH


def install_cpu_torch(environment: Environment, tested: str | None) -> str | None:
    """Install PyTorch without CUDA, from pip's own sources if they have it. Return its requirement."""
    # A version with no label is the CUDA build on Linux, and the CPU build elsewhere.
    labels = ("cpu",) if sys.platform == "linux" else ("cpu", "")
    for source in ([], ["--index-url", CPU_INDEX]):
        builds = [
            build
            for build in environment.versions("torch", *source)
            if build.partition("+")[2] in labels and works_with_numpy_2(build)
        ]
        if builds:
            chosen = next((build for build in builds if build.partition("+")[0] == tested), builds[0])
            if environment.install("--no-deps", f"torch==={chosen}", *source):
                return f"torch==={chosen}"
    return None


def set_up(environment: Environment, versions: str, without: list[str]) -> list[str]:
    """Install the package, and then each extra that can be had. Return the extras that could not."""
    parts = read_parts()
    extras = [name for name in parts if name not in ("", "dev", *without)]
    pins = read_pins(versions, parts)
    tested_torch = pins.pop("torch", None)
    steps = 2 + len(extras)

    say(f"[1/{steps}] Setting up {environment.folder}. This takes a few minutes, once.")
    environment.create()
    constraints = environment.folder / "constraints.txt"
    constraints.write_text("".join(f"{name}=={pin}\n" for name, pin in pins.items()), encoding="utf-8")
    pinned = ["--constraint", str(constraints), "--only-binary", ":all:"]
    ranges = ["--constraint", str(constraints)] if versions == "lowest" else []

    def install(*requirements: str) -> bool:
        if environment.install(*pinned, *requirements):
            return True
        say(f"The {versions} versions have no wheels for this machine. Trying what pyproject.toml allows.")
        return environment.install(*ranges, "--prefer-binary", *requirements)

    say(f"[2/{steps}] Installing ssca-gym and its test tools.")
    if not install("--editable", f"{ROOT}[dev]"):
        sys.exit("The set-up failed; pip gives the reason above. The same command tries again.")
    skipped = []
    for step, extra in enumerate(extras, 3):
        say(f"[{step}/{steps}] Installing the extra {extra}: {' '.join(parts[extra])}")
        # With the package's own requirements, so that no extra moves a library out of their range.
        requirements = [*parts[""], *parts[extra]]
        if extra == "rl":
            torch = install_cpu_torch(environment, tested_torch)
            if torch is None:
                say("Found no CPU build of PyTorch for this machine that works with NumPy 2.")
            installed = torch is not None and install(torch, *requirements)
        else:
            installed = install(*requirements)
        if not installed:
            skipped.append(extra)
    return skipped


def ensure_set_up(environment: Environment, versions: str, without: list[str]) -> None:
    recipe = [(ROOT / name).read_bytes() for name in ("pyproject.toml", "tested-versions.txt")]
    wanted = hashlib.sha256(repr([recipe, ROOT, versions, sorted(without)]).encode()).hexdigest()
    if environment.stamp.exists() and environment.stamp.read_text(encoding="utf-8") == wanted:
        if environment.has_python():
            return
        say(f"The Python that built {environment.folder} is gone or has changed, so it is built again.")
    environment.stamp.unlink(missing_ok=True)
    if skipped := set_up(environment, versions, without):
        say(
            f"Note: skipped what could not be installed: {', '.join(skipped)}. The rest works. "
            f"To try again, delete {environment.stamp}"
        )
    environment.stamp.write_text(wanted, encoding="utf-8")


def run(environment: Environment, command: list[str]) -> int:
    os.environ["PATH"] = f"{environment.programs}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
    program = shutil.which(command[0])
    if program is None:
        say(f"There is no command {command[0]}. Try ssca-gym, pytest, or python and a script.")
        return 127
    if not WINDOWS:
        # Python ignores this signal, and the command would inherit that.
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        os.execv(program, [program, *command[1:]])
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the command too, which decides
    return subprocess.call([program, *command[1:]])


def main() -> int:
    if sys.version_info < OLDEST_PYTHON:
        say(
            f"ssca-gym needs Python 3.11 or newer, and this is {sys.version.split()[0]}. "
            "Name another, as in: python3.12 scripts/run.py ..."
        )
        return 2
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--venv", type=Path, default=ROOT / ".venv", metavar="DIR", help="instead of .venv")
    parser.add_argument(
        "--versions",
        choices=["tested", "lowest"],
        default="tested",
        help="those of tested-versions.txt (the default), or the lowest that pyproject.toml allows",
    )
    parser.add_argument(
        "--without",
        action="append",
        default=[],
        choices=[name for name in read_parts() if name not in ("", "dev")],
        help="leave out an extra; rl is the one with PyTorch",
    )
    parser.add_argument("command", nargs=argparse.REMAINDER, help="with none, it only sets up")
    arguments = parser.parse_args()
    environment = Environment(arguments.venv.resolve())
    try:
        ensure_set_up(environment, arguments.versions, arguments.without)
        return run(environment, arguments.command) if arguments.command else 0
    except KeyboardInterrupt:
        say("Stopped. The same command goes on with the set-up.")
        return 130
    except OSError as error:
        say(f"Error: {error}")
        return 2


if __name__ == "__main__":
    sys.exit(main())
