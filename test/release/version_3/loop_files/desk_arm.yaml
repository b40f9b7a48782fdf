# The arm that ships with qec_ros, on a round trip that repeats. The gain comes from the URDF.
# simulator:=mujoco or simulator:=gazebo takes this file unless config names another.
plant:
  type: external
  urdf: package://qec_ros/description/desk_arm.urdf
  joints: [waist, shoulder, elbow]
  compensation: dynamics
  repeat: true
  trajectory: # seconds and radians
    - {time: 2, positions: [0.9, 0.7, -0.2]}
    - {time: 4, positions: [0, -0.2, -0.8]}
    - {time: 6, positions: [-0.9, 0.7, -0.2]}
    - {time: 8, positions: [0, 0, 0]}
