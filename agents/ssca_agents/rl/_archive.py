"""The file of an RL agent: stable-baselines3's zip archive, with two more members."""

import io
import json
import pickle
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ssca_gym.support.files import PathLike, replacing

VERSION = 2
_HEADER, _ARRAYS = "ssca_gym.json", "ssca_gym.npz"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    pickle.UnpicklingError,
    EOFError,
    KeyError,
    RuntimeError,
    TypeError,
    ValueError,
)


def write(path: PathLike, model: Any, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    content, packed = io.BytesIO(), io.BytesIO()
    model.save(content)
    np.savez_compressed(packed, **arrays)
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr(_HEADER, json.dumps({"version": VERSION, **header}))
        archive.writestr(_ARRAYS, packed.getvalue())
    with replacing(path) as scratch:
        scratch.write_bytes(content.getvalue())


@contextmanager
def refusing_damage(path: PathLike) -> Iterator[None]:
    """Turn the many ways in which a foreign or damaged file fails into one ValueError."""
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(
            f"{path} is damaged, or was not written by the `save` of an RL agent ({error!s:.120}). "
            "Open an SSCA checkpoint with ssca_agents.load, and a model of your own with stable-baselines3."
        ) from error


def _added_since_version_1(deficit: Any) -> dict[str, Any]:
    """That version knew only the sum rate under `min_rate`, where only the summed shortfalls count."""
    sums = np.column_stack([np.zeros(len(deficit)), deficit])
    return {"sums": sums, "slots": 0, "totals": 0.0, "log_mix": 0.0, "worth": 1.0}


def read(path: PathLike, algorithm: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the header and the arrays of a file that `algorithm` wrote."""
    with refusing_damage(path), zipfile.ZipFile(path) as archive:
        header = json.loads(archive.read(_HEADER))
        version = int(header["version"])
        if version <= VERSION:
            found, header["network"] = header["algorithm"], dict(header["network"])
            arrays = dict(np.load(io.BytesIO(archive.read(_ARRAYS)), allow_pickle=False))
        if version == 1:
            arrays |= _added_since_version_1(arrays["deficit"])
            header["options"] = {"paired_rewards": False, **header["options"]}
    if version > VERSION:
        raise ValueError(f"{path} has format version {version}, newer than {VERSION}. Upgrade ssca-gym.")
    if found != algorithm:
        raise ValueError(f"{path} holds a {found} agent. Open it with {found}.load.")
    return header, arrays
