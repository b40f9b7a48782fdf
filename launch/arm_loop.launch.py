"""The whole encrypted loop on one machine."""

from qec_ros.nodes.bringup.launching import describe_launch


def generate_launch_description():
    """Every setting is an argument: see --show-args."""
    return describe_launch(__file__)
