# A cart is sent 2 m by a force of at most 2 N, and may not go faster than 0.6 m/s.
# To see the limit kept: qec simulate config:=config/mpc.yaml --plot mpc.png
rate: 50
duration: 7
set_point: [2, 0]
input_limit: 2
state_bounds: [4, 2]

plant:
  type: linear
  continuous: true
  A: [[0, 1], [0, -0.2]]
  B: [[0], [1]]
  state_names: [position (m), speed (m/s)]
  input_names: [force (N)]

controller:
  mpc: {Q: [10, 1], R: [0.1], horizon: 20, state_limits: [null, 0.6]}
