# A Franka Research 3 under franka_ros2, by efforts. It has not been run on hardware.
# THE ARM MOVES TO `pose` AS SOON AS THE LOOP STARTS. First read docs/your_arm.md#makers-drivers.
cipher: sealed
rate: 250 # The robot takes 1,000 commands a second; the forward controller repeats each of ours.
joint_states_topic: /franka/joint_states # /joint_states is a copy at 30 Hz.
guarded_efforts_topic: /forward_effort_controller/commands # This also starts the guard.

plant:
  type: external
  # With a hand, or to use the robot's own description, write `urdf: robot_description`.
  urdf: package://qec_ros/description/fr3.urdf
  joints: [fr3_joint1, fr3_joint2, fr3_joint3, fr3_joint4, fr3_joint5, fr3_joint6, fr3_joint7]
  interface: effort
  compensation: dynamics
  gravity: [0, 0, 0] # The robot carries its own weight.
  # The armature of franka_fr3 in google-deepmind/mujoco_menagerie at 2c9686f, in kg m².
  rotor_inertia: [0.195, 0.195, 0.195, 0.195, 0.074, 0.074, 0.074]
  bandwidth: 10 # rad/s. A soft start, as the model leaves out the joints' elasticity.
  pose: [0, -0.785, 0, -2.356, 0, 1.571, 0.785]
  set_point_speed: 0.2 # rad/s
  max_speed: 1
