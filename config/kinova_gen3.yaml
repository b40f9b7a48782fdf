# A Kinova Gen3 with seven joints under ros2_kortex, by positions. It has not been run on hardware.
# The arm is held where it stands until it gets an order. See docs/your_arm.md#makers-drivers.
rate: 250 # The driver runs at 1 kHz; the forward controller repeats each of our commands.
joint_states_topic: /joint_states
effort_commands_topic: /forward_position_controller/commands

plant:
  type: external
  # To use the robot's own description, write `urdf: robot_description`.
  urdf: package://qec_ros/description/kinova_gen3.urdf
  joints: [joint_1, joint_2, joint_3, joint_4, joint_5, joint_6, joint_7]
  interface: position # The driver sends nothing else. The drives carry the arm's weight.
  design_pose: [0, 0.26, 3.14, -2.27, 0, 0.96, 1.57]
  set_point_speed: 0.2 # rad/s
  max_speed: 0.5 # The driver does not smooth the steps between our commands.
