"""How the scripts for outside simulators print a gain over several drops."""

from collections.abc import Mapping, Sequence

import numpy as np

from ssca_gym.support.gains import Array


def print_gains(columns: Sequence[str], rows: Mapping[str, Sequence[Array]]) -> None:
    """Each entry of a row has one figure for each drop."""
    print("Median (least to most) of the drops")
    print(f"{'':36}{''.join(f'{title:26}' for title in columns)}".rstrip())
    for name, row in rows.items():
        shown = (f"{np.median(each):.3f} ({np.min(each):.3f} to {np.max(each):.3f})" for each in row)
        print(f"{name:36}{''.join(f'{each:26}' for each in shown)}".rstrip(), flush=True)
