"""A frame of the environment: powers above, running rates against their requirements below."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ssca_gym.gains import Array
from ssca_gym.network import Network

_POWER, _MET, _SHORT = "#7f7f7f", "#0072b2", "#d55e00"


def draw(network: Network, power: Array, rates: Array, slots: int) -> NDArray[np.uint8]:
    """Return a (480, 640, 3) picture of (K,) powers and (K,) mean rates after `slots` slots."""
    figure = Figure(figsize=(6.4, 4.8), dpi=100)
    figure.subplots_adjust(left=0.11, right=0.97, top=0.92, bottom=0.1, hspace=0.32)
    canvas = FigureCanvasAgg(figure)
    above, below = figure.subplots(2, sharex=True)
    links = np.arange(network.links)

    above.bar(links, 100 * power / network.max_power, color=_POWER)
    above.set(ylim=(0, 100), ylabel="Power (% of limit)", title=f"Slot {slots}")

    below.bar(links, rates, color=np.where(rates >= network.min_rate, _MET, _SHORT))
    required = below.hlines(network.min_rate, links - 0.47, links + 0.47, color="black", label="required")
    # A whole number keeps the axis still from frame to frame.
    top = np.floor(max(rates.max(), 1.25 * network.min_rate.max())) + 1
    rate = "Mean rate" if network.constraints == "coupled" else "Mean decoupled rate"
    below.set(ylim=(0, top), xlim=(-0.6, network.links - 0.4), xlabel="Link", ylabel=f"{rate} (nats)")
    below.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    keys = [required, Patch(color=_MET, label="met"), Patch(color=_SHORT, label="short")]
    below.legend(handles=keys, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.98), frameon=False)
    for axes in (above, below):
        axes.spines[["top", "right"]].set_visible(False)

    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
