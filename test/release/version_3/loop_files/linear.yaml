# Any linear plant: here two masses joined by a spring, each pushed by its own input.
state_bounds: [2, 2, 5, 5]

plant:
  type: linear
  continuous: true # sampled exactly at `rate`; false takes A and B as they are
  A: [[0, 0, 1, 0], [0, 0, 0, 1], [-4, 4, 0, 0], [4, -4, 0, 0]]
  B: [[0, 0], [0, 0], [1, 0], [0, 1]]
  initial_state: [1, -0.5, 0, 0]

controller:
  lqr: {Q: [100, 100, 1, 1], R: [1, 1]} # diagonals or full matrices; or K: [[...], [...]]
