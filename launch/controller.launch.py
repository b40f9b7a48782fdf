"""The controller's side of the loop. It gets no key that can decrypt."""

from qec_ros.nodes.bringup.launching import describe_launch


def generate_launch_description():
    """Every setting is an argument: see --show-args."""
    return describe_launch(__file__, {"role": "controller"})
