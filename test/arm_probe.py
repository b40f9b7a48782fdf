"""What a test's own node sends to an arm's loop, and sees of the arm."""

import numpy as np
from builtin_interfaces.msg import Duration
from harness import until
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint


def trajectory(names, *rows):
    points = [
        JointTrajectoryPoint(
            positions=[float(q) for q in positions],
            time_from_start=Duration(sec=int(time), nanosec=round(time % 1 * 1e9)),
        )
        for time, positions in rows
    ]
    return JointTrajectory(joint_names=names, points=points)


class Watch:
    """Rows of time and positions, from every joint state."""

    def __init__(self, probe, joints, run, topic="joint_states"):
        self.rows = []
        self._joints = joints
        self._run = run
        probe.subscribe(JointState, topic, self._hear, reliable=False)

    def _hear(self, message, _):
        if message.header.frame_id != "waiting":
            stamp, by_name = message.header.stamp, dict(zip(message.name, message.position))  # noqa: B905
            self.rows.append([stamp.sec + stamp.nanosec / 1e9, *map(by_name.get, self._joints)])

    def until(self, condition, what):
        late = lambda: f"{what}; the arm is at {self.rows[-1:]}:\n{self._run.output}"  # noqa: E731

        def holds():
            if self.rows and condition(np.array(self.rows[-1])):
                return True
            assert self._run.process.poll() is None, f"the run ended before {late()}"
            return False

        until(holds, late, timeout=120)

    def reaches(self, pose, within=0.03):
        self.until(lambda row: np.abs(row[1:] - pose).max() < within, f"the pose {pose}")

    def during(self, seconds):
        """Return the positions of the next seconds of the arm's own time."""
        self.until(lambda _: True, "a joint state")
        first = len(self.rows) - 1
        self.until(lambda row: row[0] >= self.rows[first][0] + seconds, "time to pass")
        return np.array(self.rows[first:])[:, 1:]
