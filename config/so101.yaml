# An SO-101 under ros2_so_arm100 and feetech_ros2_driver, by positions. It has not been run on hardware.
# The arm is held where it stands until it gets an order. See docs/your_arm.md#makers-drivers.
rate: 50 # The driver's own rate.
joint_states_topic: /joint_states
effort_commands_topic: /forward_position_controller/commands

plant:
  type: external
  # To use the robot's own description, write `urdf: robot_description`.
  urdf: package://qec_ros/description/so101.urdf
  # The gripper keeps its own controller.
  joints:
    [shoulder_pan_joint, shoulder_lift_joint, elbow_flex_joint, wrist_flex_joint, wrist_roll_joint]
  interface: position # The driver takes nothing else. The servos carry the arm's weight.
  estimate_velocity: true # The driver reads the servos' speeds without their sign.
  design_pose: [0, 0, 0, 0, 0]
  set_point_speed: 0.2 # rad/s
  max_speed: 1
