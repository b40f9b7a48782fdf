"""The figure of `qec simulate --physics`."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from qec_ros.analysis import plots
from qec_ros.plants.linear import Array
from qec_ros.settings.arm_section import Arm

_ROW_HEIGHT = 1.45


def plot_joints(
    arm: Arm,
    time: Array,
    positions: Array,
    reference: Array,
    commands: Array,
    is_safe: NDArray[np.bool_],
) -> Figure:
    """Draw a row for each joint: its position on its reference, its error, and its command."""
    count = len(arm.joints)
    figure, all_axes = plots.new_figure(count, 3, height=0.8 + _ROW_HEIGHT * count, share_x=True)
    for at, joint in enumerate(arm.joints):
        motion, error, command = row = all_axes[3 * at : 3 * at + 3]
        unit, effort_unit = ("m", "N") if joint.slides else ("rad", "N m")
        units = {"effort": effort_unit, "velocity": f"{unit}/s", "position": unit}
        motion.plot(time, positions[:, at], label="position")
        motion.plot(time, reference[:, at], "--", color="black", linewidth=1, label="reference")
        error.plot(time, positions[:, at] - reference[:, at], linewidth=1)
        if not joint.passive:
            command.plot(time, commands[:, arm.driven.index(at)], linewidth=1)
        titles = ("Position", "Following error", f"{arm.interface.capitalize()} command")
        y_labels = (f"{joint.name}\n({unit})".replace("$", r"\$"), unit, units[arm.interface])
        for axes, title, y_label in zip(row, titles, y_labels, strict=True):
            plots.label(axes, "time (s)" if at == count - 1 else "", y_label, "" if at else title)
            if is_safe.any():
                axes.fill_between(
                    time,
                    0,
                    1,
                    where=is_safe.tolist(),
                    transform=axes.get_xaxis_transform(),
                    facecolor="#dddddd",
                    label="safe command",
                )
    handles, labels = all_axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=3, frameon=False)
    return figure
