"""A launch file of your own that includes two encrypted loops. The XML file beside it does too."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import PushRosNamespace, SetParameter
from launch_ros.substitutions import FindPackageShare


def encrypted_loop(*settings):
    """Include the loop with these settings, and with none of this file's arguments."""
    file = PathJoinSubstitution([FindPackageShare("qec_ros"), "launch", "arm_loop.launch.py"])
    return IncludeLaunchDescription(file, launch_arguments=[("qec_settings", settings)])


def generate_launch_description():
    """The left arm's loop ends after a second, and the right one's goes on."""
    duration = LaunchConfiguration("duration")
    cell = [
        PushRosNamespace(LaunchConfiguration("namespace")),
        SetParameter("robot_name", "r1"),
        SetParameter("camera_rate", LaunchConfiguration("rate")),
        encrypted_loop("namespace:=left duration:=1"),
        encrypted_loop("namespace:=right duration:=", duration),
    ]
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="cell"),
            DeclareLaunchArgument("rate", default_value="30", description="Not the loops' rate."),
            DeclareLaunchArgument("duration", default_value="5", description="Of the right arm."),
            GroupAction(cell),
        ]
    )
