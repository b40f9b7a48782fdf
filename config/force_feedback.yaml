# A small leader moves a larger follower, and the operator feels a wall and a grip.
# To see it: qec simulate config:=config/force_feedback.yaml --plot contact.png
rate: 100
link_delay: 0.05
link_loss: 0.05
namespace: teleoperation
joint_states_topic: /leader/joint_states
effort_commands_topic: /leader/effort_commands
set_point_topic: /follower/set_point

plant:
  type: leader
  joints: [wrist, lever, trigger]
  follower_joints: [turn, lift, jaw]
  offsets: [0, 0.1, 0.035]
  engage_distance: [0.1, 0.02, 0.005] # rad, m and m
  force_feedback:
    inertia: [0.03, 0.01, 0.003]
    dead_band: [0.01, 0.002, 0.0005]
  simulated: # Only a simulation uses this.
    trajectory: # where the hand means to be, in seconds and radians
      - {time: 0, positions: [0, 0, 0]}
      - {time: 2, positions: [0.7, 0.4, 0]}
      - {time: 4, positions: [0.7, 0, 0]}
      - {time: 5.5, positions: [0, -0.4, 0]}
      - {time: 7, positions: [-0.4, 0, 0.7]}
      - {time: 8.5, positions: [-0.4, 0, 0.7]}
      - {time: 10, positions: [0, 0, 0]}
    follower:
      type: external
      urdf: package://qec_ros/description/jaw_arm.urdf
      joints: [turn, lift, jaw]
      design_pose: [0, 0.1, 0.035]
      compensation: dynamics
      simulated:
        obstacles: {turn: [-2, 0.5], jaw: [0.015, 0.04]} # a wall, and an object 15 mm wide

controller:
  K: [[1, 0, 0], [0, 0.2, 0], [0, 0, -0.04]]
