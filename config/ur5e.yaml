# A UR5e under ur_robot_driver, by positions. It has not been run on hardware.
# The arm is held where it stands until it gets an order. See docs/your_arm.md#makers-drivers.
rate: 250 # Half of the driver's rate.
joint_states_topic: /joint_states
effort_commands_topic: /forward_position_controller/commands

plant:
  type: external
  # To use the robot's own description, write `urdf: robot_description`.
  urdf: package://qec_ros/description/ur5e.urdf
  joints:
    [shoulder_pan_joint, shoulder_lift_joint, elbow_joint, wrist_1_joint, wrist_2_joint, wrist_3_joint]
  interface: position
  design_pose: [0, -1.57, 1.57, -1.57, -1.57, 0]
  set_point_speed: 0.2 # rad/s
  max_speed: 1 # The robot ignores a position that is over 0.04 rad from the last one.

  # Positions need neither of these two. They are here so that a change to efforts is safe.
  gravity: [0, 0, 0] # The robot carries its own weight.
  # The armature of universal_robots_ur5e in google-deepmind/mujoco_menagerie at 1b428b0, in kg m².
  rotor_inertia: [0.1, 0.1, 0.1, 0.1, 0.1, 0.1]
