"""Checkpoints of the SSCA agents: a NumPy .npz archive of numbers, with a JSON header and no pickle."""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ssca_gym import Network
from ssca_gym.support.files import PathLike, replacing

FORMAT = "ssca-gym checkpoint"
VERSION = 3
# What zipfile, NumPy, json and a constructor raise on bytes that they did not write.
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, ValueError, KeyError, TypeError, EOFError, OSError, RuntimeError,
    MemoryError,
)  # fmt: skip


def require_finite(path: PathLike, arrays: Mapping[str, Any]) -> None:
    """Before writing a state that `restore_arrays` would refuse."""
    if broken := [name for name, values in arrays.items() if not np.isfinite(values).all()]:
        raise ValueError(
            f"{path} was left as it is, because the state ({broken[0]}) is not finite. "
            "Check the goals with check_slopes, and resume from that file."
        )


def write_checkpoint(path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


@contextmanager
def blaming(path: PathLike) -> Iterator[None]:
    """Report whatever goes wrong inside the block as damage to the checkpoint."""
    try:
        yield
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{path} is damaged or is not an SSCA checkpoint ({cause}). "
            "Restore a backup, or start a new agent."
        ) from error


def read_checkpoint(path: PathLike) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header and the arrays, after checking every member's CRC."""
    with Path(path).open("rb") as file, blaming(path), zipfile.ZipFile(file) as archive:
        if (broken := archive.testzip()) is not None:
            raise ValueError(f"the checksum of {broken} is wrong")
        header = json.loads(_read_member(archive, "header.npy").tobytes())
        if header["format"] != FORMAT:
            raise ValueError(f"its format is {header['format']!r}")
        if header["version"] <= VERSION:
            names = [name for name in archive.namelist() if name != "header.npy"]
            return header, {name.removesuffix(".npy"): _read_member(archive, name) for name in names}
    raise ValueError(
        f"{path} has checkpoint version {header['version']}, but this ssca-gym reads up to {VERSION}. "
        "Upgrade ssca-gym."
    )


def stored_network(path: PathLike, header: Mapping[str, Any]) -> Network:
    try:
        return Network(**header["network"])
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged, or its network cannot be built here: {error}") from error


def _read_member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    if name not in archive.namelist():
        raise KeyError(name)
    with archive.open(name) as member:
        return np.lib.format.read_array(member, allow_pickle=False)


def restore_arrays(targets: Mapping[str, np.ndarray], stored: Mapping[str, np.ndarray]) -> None:
    """Copy stored arrays into an agent's own, refusing any that the kernels could not safely run on."""
    for name, target in targets.items():
        if stored[name].shape != target.shape or not np.isfinite(stored[name]).all():
            raise ValueError(f"{name} should hold finite numbers in the shape {target.shape}")
        target[...] = stored[name]
