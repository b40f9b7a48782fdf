# A Franka Research 3 under franka_ros2, by efforts. It has not been run on hardware.
# The arm is held where it stands until it gets an order. See docs/your_arm.md#makers-drivers.
rate: 50 # That of the encrypted loop, which then takes 46 kbit/s of key.
max_missed_steps: 5
joint_states_topic: /franka/joint_states # /joint_states is a copy at 30 Hz.
effort_commands_topic: /forward_effort_controller/commands

plant:
  type: external
  # With a hand, or to use the robot's own description, write `urdf: robot_description`.
  urdf: package://qec_ros/description/fr3.urdf
  joints: [fr3_joint1, fr3_joint2, fr3_joint3, fr3_joint4, fr3_joint5, fr3_joint6, fr3_joint7]
  interface: effort
  compensation: dynamics
  command_rate: 1000 # The robot takes a command each millisecond.
  disturbance_observer: 20 # rad/s. A soft start, as the model leaves out the joints' elasticity.
  driver_lag: 0.003 # Our guess, for the way through the forward controller.
  gravity: [0, 0, 0] # The robot carries its own weight.
  # The armature of franka_fr3 in google-deepmind/mujoco_menagerie at 2c9686f, in kg m².
  rotor_inertia: [0.195, 0.195, 0.195, 0.195, 0.074, 0.074, 0.074]
  design_pose: [0, -0.785, 0, -2.356, 0, 1.571, 0.785]
  set_point_speed: 0.2 # rad/s
  max_speed: 1
