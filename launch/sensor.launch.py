"""The sensor's site alone, as beside a leader arm. Give it its folder from `qec seal`."""

from qec_ros.nodes.bringup.launching import describe_launch


def generate_launch_description():
    """Every setting is an argument: see --show-args."""
    return describe_launch(__file__, {"role": "sensor"})
