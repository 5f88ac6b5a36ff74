"""What the `path` of a trace may be: a file, the shipped example, or one capture for each link."""

import os
from pathlib import Path
from typing import Any

SYNTHETIC = "synthetic"
_SYNTHETIC_FILE = Path(__file__).with_name("synthetic.h5")


def locate(path: Any, folder: Path = Path()) -> Any:
    """`path` with each name in it made a Path that starts from `folder`. Lists keep their nesting."""
    if isinstance(path, list | tuple):
        return [None if item is None else locate(item, folder) for item in path]
    if not isinstance(path, str | os.PathLike):
        raise ValueError(
            f"A trace's path is a file name, but got {path!r:.60}. For an array, use ssca_gym.Trace(gains)."
        )
    return _SYNTHETIC_FILE if path == SYNTHETIC else folder / Path(path).expanduser()
