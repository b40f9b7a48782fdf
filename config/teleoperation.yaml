# A leader arm here moves a follower there. docs/teleoperation.md says how to use real ones.
# To see it on one machine: qec run config:=config/teleoperation.yaml simulator:=mujoco
rate: 100
link_delay: 0.1
link_loss: 0.05
namespace: teleoperation
joint_states_topic: /leader/joint_states
set_point_topic: /follower/set_point

plant:
  type: leader
  joints: [waist, shoulder, elbow]
  simulated: # Only simulator:=mujoco uses this.
    trajectory: # seconds and radians
      - {time: 0, positions: [0, 0, 0]}
      - {time: 2, positions: [0.9, 0.7, -0.2]}
      - {time: 4, positions: [0, -0.2, -0.8]}
      - {time: 6, positions: [-0.9, 0.7, -0.2]}
      - {time: 8, positions: [0, 0, 0]}
    follower:
      type: external
      urdf: package://qec_ros/description/desk_arm.urdf
      joints: [waist, shoulder, elbow]
      compensation: dynamics

controller: # The mapping to the follower's joints. This one mirrors the waist.
  K: [[-1, 0, 0], [0, 1, 0], [0, 0, 1]]
