"""Does what `ros2 topic echo --once joint_states` would, and prints that it has heard one."""

import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

rclpy.init()
node, heard = rclpy.create_node("listener"), []
node.create_subscription(JointState, "joint_states", heard.append, qos_profile_sensor_data)
while not heard:
    rclpy.spin_once(node)
print("heard", flush=True)
