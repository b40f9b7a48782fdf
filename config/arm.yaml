# The default loop: one motor-driven joint, unstable on its own.
# Copy this file and start it with config:=FILE. docs/settings.md lists every setting.
state_bounds: [2, 10, 20] # rad, rad/s, A
input_limit: 100 # V

plant:
  type: arm
  inertia: 1 # kg m^2
  friction: -2 # N m s/rad; negative, so the joint runs away
  torque_constant: 1 # N m/A
  back_emf: 1 # V s/rad
  resistance: 1 # ohm
  inductance: 0.5 # H
  initial_state: [1, 0, 0]

controller:
  lqr: {Q: [100, 1, 0.1], R: [0.1]}
