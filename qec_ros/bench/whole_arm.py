"""A whole seven-joint loop at 1 kHz: `pad`, inverse dynamics, and a stated delay of 4 ms."""

from __future__ import annotations

import importlib.util
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from qec_ros.bench.intervals import share_interval
from qec_ros.bench.loop_figures import WholeArm
from qec_ros.bench.running_loop import RunningLoop

_JOINTS, _RATE, _DELAY = 7, 1000, 0.004
_PATIENCE = 0.1
_LINK = """
  <link name="link{n}">
    <inertial>
      <origin xyz="0.02 0 0.1"/><mass value="2"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.01" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="joint{n}" type="revolute">
    <parent link="link{parent}"/><child link="link{n}"/><origin xyz="0 0 0.2"/><axis xyz="{axis}"/>
    <limit lower="-2" upper="2" effort="100" velocity="3"/><dynamics damping="0.1" friction="0.1"/>
  </joint>"""


def measure_whole_arm(node: object, seconds: float, turns: int = 20) -> WholeArm | None:
    """Send states by the clock, and count the commands that come on time.

    Args:
        node: the driver's ROS node.
        seconds: how long the run lasts. It has no pause.
        turns: into how many stretches it is cut for the interval.

    Returns:
        The figures, or None without Pinocchio.
    """
    if importlib.util.find_spec("pinocchio") is None:
        return None
    with ExitStack() as cleanup:
        urdf = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "arm.urdf")
        links = [
            _LINK.format(n=n, parent=n - 1, axis="0 0 1" if n % 2 else "0 1 0")
            for n in range(1, _JOINTS + 1)
        ]
        urdf.write_text(f'<robot name="seven"><link name="link0"/>{"".join(links)}</robot>')
        plant = {"type": "external", "urdf": str(urdf), "compensation": "dynamics"}
        # The simulated BBM92 can't distil the 854 kbit/s that this loop takes.
        keys = {"key_source": "bell", "key_error_rate": 0}
        loop = RunningLoop("pad", _RATE, node, cleanup, plant=plant, link_delay=_DELAY, **keys)
        loop.driver.run(_RATE // 2, _RATE, _PATIENCE)
        loop.wait_until_idle()
        before, steps = loop.cpu_seconds(), round(seconds * _RATE)
        latencies = np.array(loop.driver.run(steps, _RATE, _PATIENCE))
        cpu_seconds = loop.cpu_seconds() - before
    on_time = latencies <= _DELAY + 1 / _RATE
    return WholeArm(
        _JOINTS,
        _RATE,
        1000 * _DELAY,
        steps,
        float(on_time.mean()),
        float(np.isfinite(latencies).mean()),
        1000 * cpu_seconds / steps,
        share_interval(~on_time, turns),
    )
