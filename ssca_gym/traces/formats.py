"""The formats that can be read, and how each is recognised."""

from pathlib import Path
from typing import Any

from ssca_gym.traces import arrays, numpy_files, rti
from ssca_gym.traces.options import Log, Options
from ssca_gym.traces.source import Source


def read_file(path: Path, format: str | None, options: Options, log: Log) -> tuple[str, Any]:
    source = Source(path, options)
    if format == "rti" or options.nodes:
        options.allow_only(rti.OPTIONS, "an RTI file")
        return "rti", rti.read_rti(source, options, log)
    options.allow_only(arrays.OPTIONS, "an array")
    if source.head.startswith(b"PK"):
        return "npz", numpy_files.read_npz(source, options, log)
    return "npy", numpy_files.read_npy(source, options, log)
