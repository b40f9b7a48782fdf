"""The robot's side of the loop: keys, sensor, actuator and plant. It needs no gain."""

from qec_ros.nodes.bringup.launching import describe_launch


def generate_launch_description():
    """Every setting is an argument: see --show-args."""
    return describe_launch(__file__, {"role": "robot"})
