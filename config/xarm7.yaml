# An xArm 7 under xarm_ros2, by positions. It has not been run on hardware.
# The arm is held where it stands until it gets an order. See docs/your_arm.md#makers-drivers.
rate: 150 # The driver's own rate.
# From config/controllers/xarm7.yaml. The driver's own topics are far slower.
joint_states_topic: /joint_state_broadcaster/joint_states
effort_commands_topic: /forward_position_controller/commands

plant:
  type: external
  # To use the robot's own description, write `urdf: robot_description`.
  urdf: package://qec_ros/description/xarm7.urdf
  joints: [joint1, joint2, joint3, joint4, joint5, joint6, joint7]
  interface: position # The drives carry the arm's weight.
  design_pose: [0, -0.25, 0, 0.9, 0, 1.15, 0]
  set_point_speed: 0.2 # rad/s
  max_speed: 1
