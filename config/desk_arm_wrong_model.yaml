# The desk arm as a real one would be: heavier than its URDF, with a payload and with friction.
# The encrypted loop runs at 50 Hz, and the actuator commands the driver five times as often.
#   qec simulate --physics config:=config/desk_arm_wrong_model.yaml link_delay:=0.1 link_loss:=0.05
rate: 50

plant:
  type: external
  urdf: package://qec_ros/description/desk_arm.urdf
  joints: [waist, shoulder, elbow]
  compensation: dynamics
  disturbance_observer: true
  command_rate: 250
  simulated: {mass_scale: 1.1, payload: 0.3, friction: [0.3, 0.4, 0.2]}
  repeat: true
  trajectory: # seconds and radians
    - {time: 2, positions: [0.9, 0.7, -0.2]}
    - {time: 4, positions: [0, -0.2, -0.8]}
    - {time: 6, positions: [-0.9, 0.7, -0.2]}
    - {time: 8, positions: [0, 0, 0]}
