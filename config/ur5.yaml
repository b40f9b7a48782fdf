# A UR5, from `pip install example-robot-data`. Start it with simulator:=mujoco.
rate: 200

plant:
  type: external
  urdf: package://example-robot-data/robots/ur_description/urdf/ur5_robot.urdf
  joints:
    [shoulder_pan_joint, shoulder_lift_joint, elbow_joint, wrist_1_joint, wrist_2_joint, wrist_3_joint]
  pose: [0, -1.2, 1.4, -1.8, -1.57, 0]
  compensation: dynamics
  repeat: true
  trajectory:
    - {time: 2, positions: [0.7, -0.9, 1.1, -1.6, -1.2, 0.6]}
    - {time: 5, positions: [-0.5, -1.5, 1.6, -2.0, -1.9, -0.6]}
    - {time: 7, positions: [0, -1.2, 1.4, -1.8, -1.57, 0]}
