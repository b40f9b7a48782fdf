"""Seven joints with `pad` and inverse dynamics, commanded at 1 kHz by a fast and a slow loop."""

from __future__ import annotations

import importlib.util
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from qec_ros.lab.bench.intervals import ratio_interval, share_interval
from qec_ros.lab.bench.loop_figures import PacedArm, WholeArm
from qec_ros.lab.bench.running_loop import RunningLoop

_JOINTS, _RATE, _DELAY = 7, 1000, 0.004
_SLOW_RATE, _SLOW_DELAY, _MOST_PERIODS = 100, 0.02, 2
_LEAD_IN, _LEAST_TURN = 60, 200
"""The joint states that a loop gets to resume after a pause, and the fewest that are then timed."""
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
    """Send states by the clock to two loops in turn, and count the commands that come on time.

    One encrypts each state, with a `link_delay` of 4 ms. The other has a `rate` of 100, a
    `command_rate` of 1,000, a `link_delay` of 20 ms and the disturbance observer.

    Args:
        node: the driver's ROS node.
        seconds: how long each loop runs in all.
        turns: into how many stretches that is cut.

    Returns:
        The figures, or None without Pinocchio.
    """
    if importlib.util.find_spec("pinocchio") is None:
        return None
    steps = max(round(seconds * _RATE / turns), _LEAST_TURN)
    with ExitStack() as cleanup:
        plant = seven_joint_plant(Path(cleanup.enter_context(tempfile.TemporaryDirectory())))
        paced = plant | {"command_rate": _RATE, "disturbance_observer": True}
        # The simulated BBM92 can't distil the 854 kbit/s that the fast loop takes.
        start = partial(
            RunningLoop,
            node=node,
            cleanup=cleanup,
            guard=False,
            key_source="bell",
            key_error_rate=0,
        )
        loops = (
            start("pad", _RATE, plant=plant, link_delay=_DELAY),
            start("pad", _SLOW_RATE, plant=paced, link_delay=_SLOW_DELAY),
        )
        taken = [[_turn(loop, steps) for loop in loops] for _ in range(turns)]
    latencies = np.array([[turn[0] for turn in pair] for pair in taken]).swapaxes(0, 1)
    fast, slow = latencies.reshape(2, -1)
    fast_cpu, slow_cpu = np.array([[turn[1] for turn in pair] for pair in taken]).T.tolist()
    on_time, answered = fast <= _DELAY + 1 / _RATE, slow <= _MOST_PERIODS / _RATE
    return WholeArm(
        _JOINTS,
        _RATE,
        1000 * _DELAY,
        len(fast),
        float(on_time.mean()),
        float(np.isfinite(fast).mean()),
        float(np.mean(fast_cpu)),
        share_interval(~on_time, turns),
        PacedArm(
            _SLOW_RATE,
            1000 * _SLOW_DELAY,
            float(answered.mean()),
            float(np.mean(slow_cpu)),
            share_interval(~answered, turns),
            ratio_interval(slow_cpu, fast_cpu, None),
        ),
    )


def seven_joint_plant(folder: Path) -> dict[str, object]:
    """Write the arm's URDF into `folder`, and return its plant section."""
    links = [
        _LINK.format(n=n, parent=n - 1, axis="0 0 1" if n % 2 else "0 1 0")
        for n in range(1, _JOINTS + 1)
    ]
    urdf = folder / "arm.urdf"
    urdf.write_text(f'<robot name="seven"><link name="link0"/>{"".join(links)}</robot>')
    gravity = [0, 0, -9.81]
    return {"type": "external", "urdf": str(urdf), "compensation": "dynamics", "gravity": gravity}


def _turn(loop: RunningLoop, steps: int) -> tuple[list[float], float]:
    """Return each state's latency, and the milliseconds of CPU time for one, after a lead-in."""
    before = loop.cpu_seconds()
    latencies = loop.driver.run(_LEAD_IN + steps, _RATE, _PATIENCE)[_LEAD_IN:]
    cpu_ms = 1000 * (loop.cpu_seconds() - before) / (_LEAD_IN + steps)
    loop.wait_until_idle()
    return latencies, cpu_ms
