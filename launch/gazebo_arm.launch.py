"""The encrypted loop around an arm in Gazebo Harmonic, on simulated time."""

from qec_ros.nodes.bringup.launching import describe_launch


def generate_launch_description():
    """Every setting is an argument: see --show-args. gui:=true opens Gazebo's window."""
    return describe_launch(__file__, {"simulator": "gazebo", "use_sim_time": "true"})
