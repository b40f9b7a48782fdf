# The paper's arm from its angle alone: a Kalman filter and an LQR gain take it to a set point.
#   qec simulate config:=THIS_FILE --plot observer.png
output_bounds: [2] # rad
set_point: [0.5]

plant:
  type: arm
  C: [[1, 0, 0]]
  initial_state: [0, 0, 0]

controller:
  lqg: {Q: [100, 1, 0.1], R: [0.1], process_noise: [1, 1, 1], sensor_noise: [0.01]}
