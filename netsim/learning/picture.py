"""A step of an environment as an image."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..contract.outcome import Outcome
from ..contract.slot import Slot
from ..tools.arrays import Array


def picture(slot: Slot, outcome: Outcome | None) -> Array:
    """`[row, column, RGB]`: who has just sent, on a map, or on the gains if there is no map.

    A sender's mark grows with its share of the power limit.
    """
    figure = Figure((4.8, 4.8), dpi=100)
    ax = figure.add_axes((0.17, 0.11, 0.79, 0.79))
    user, cell, share = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    if outcome is not None:
        slot, is_sent = outcome.slot, np.ravel(outcome.power_w > 0)
        user, power_w = np.ravel(outcome.user)[is_sent], np.ravel(outcome.power_w)[is_sent]
        cell, share = slot.serving_cell[user], power_w / slot.max_power_w[user]
    if slot.user_xy_m is None or slot.cell_xy_m is None:
        ax.imshow(np.log10(slot.mean_gain + 1e-30), cmap="Greys", aspect="auto")
        ax.set(xlabel="User", ylabel="Cell")
        senders = np.column_stack([user, cell])
    else:
        ax.scatter(slot.user_xy_m[:, 0], slot.user_xy_m[:, 1], s=8, color="0.6")
        ax.scatter(*slot.cell_xy_m.T, marker="^", color="black")
        ax.set(xlabel="East (m)", ylabel="North (m)", aspect="equal")
        senders = slot.user_xy_m[user]
    ax.scatter(senders[:, 0], senders[:, 1], s=20 + 100 * share, color="tab:orange")
    ax.set_title(f"Senders in slot {slot.index}")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()
