"""The files behind a user's `module:factory`: hashed to notice a change, and sent along to a cluster."""

import ast
import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_OWN_PACKAGES = {"ssca_gym", "ssca_agents", "ssca_bench"}


@dataclass(frozen=True)
class OwnFiles:
    """A user's agent as it was when the command started.

    Attributes:
        root: the folder that the module is imported from; None for an installed one.
        sources: the Python files under `root` that the module imports, by relative path.
        data: the content of each file that an option names, by option.
    """

    root: str | None
    sources: dict[str, bytes]
    data: dict[str, bytes]
    digest: str

    def unpack(self, folder: Path, options: dict[str, Any]) -> dict[str, Any]:
        """Write the files into `folder`, and return the options with their paths pointing there."""
        moved = {key: f"option-{key}/{Path(options[key]).name}" for key in self.data}
        for name, content in (self.sources | {moved[key]: self.data[key] for key in moved}).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        return options | {key: str(folder / name) for key, name in moved.items()}


def _module_files(root: Path, name: str) -> list[Path]:
    single = root / f"{name}.py"
    return [single] if single.is_file() else sorted((root / name).rglob("*.py"))


def _imported_names(source: bytes, path: Path) -> Iterator[str]:
    try:
        tree = ast.parse(source, path)
    except SyntaxError:  # The run that imports it reports this, and one that does not is unharmed.
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _local_sources(root: Path, name: str) -> dict[str, bytes]:
    sources, waiting, seen = {}, {name}, set(_OWN_PACKAGES)
    while waiting := waiting - seen:
        seen.add(name := waiting.pop())
        for path in _module_files(root, name):
            sources[path.relative_to(root).as_posix()] = source = path.read_bytes()
            waiting.update(_imported_names(source, path))
    return sources


def _find_root(name: str) -> Path | None:
    """The folder that holds a top-level module, the current one first; None for one that has no file."""
    spec = PathFinder.find_spec(name, [str(Path.cwd()), *sys.path]) or find_spec(name)
    if spec is None:
        raise ValueError(
            f"There is no module {name!r} in {Path.cwd()} or on Python's path. "
            f"Run the command in the folder that holds {name}.py."
        )
    location = next(iter(spec.submodule_search_locations or []), spec.origin if spec.has_location else None)
    return Path(location).resolve().parent if location else None


def _is_installed(root: Path) -> bool:
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(root.is_relative_to(Path(library).resolve()) for library in libraries)


def collect_files(factory: str, options: dict[str, Any]) -> OwnFiles:
    """Gather what `factory` needs, without running any of it."""
    module, _, attribute = factory.partition(":")
    parts = [*module.split("."), *attribute.split(".")]
    if module.endswith(".py") or not all(part.isidentifier() for part in parts):
        raise ValueError(
            f"Cannot read --agent {factory}. For the function make in my_agent.py, write my_agent:make."
        )
    root = _find_root(parts[0])
    if root is None or _is_installed(root):
        hashed = {path.name: path.read_bytes() for path in _module_files(root, parts[0])} if root else {}
        root, sources = None, {}
    else:
        hashed = sources = _local_sources(root, parts[0])
    # os.path.isfile, unlike Path.is_file, answers False for text that is too long to be a path.
    paths = {key: value for key, value in options.items() if isinstance(value, str) and os.path.isfile(value)}  # noqa: PTH113
    data = {key: Path(path).read_bytes() for key, path in paths.items()}
    digest = hashlib.sha256()
    for name, content in [*sorted(hashed.items()), *sorted(data.items())]:
        digest.update(name.encode() + hashlib.sha256(content).digest())
    return OwnFiles(str(root) if root else None, sources, data, digest.hexdigest()[:12])
