# A rotary pendulum, the Quanser Qube, balanced upright from its two angles.
#   qec simulate config:=THIS_FILE --plot pendulum.png
# The model and the weights are the figures of github.com/RFA0608/QQS3C.
cipher: pad
rate: 50
duration: 3
output_bounds: [1, 0.5] # rad: the arm, the pendulum
input_limit: 15 # V

plant:
  type: linear
  continuous: true
  A:
    - [0, 0, 1, 0]
    - [0, 0, 0, 1]
    - [0, 149.275096865093, -0.0130994260613721, 0]
    - [0, 261.609107366662, -0.0129471071536817, 0]
  B: [0, 0, 55.6948386963098, 55.0472242928643]
  C: [[1, 0, 0, 0], [0, 1, 0, 0]]
  initial_state: [0, 0.1, 0, 0]

controller:
  lqg: {Q: [145, 275, 1, 1], R: [1], process_noise: [1, 1, 4350, 9500], sensor_noise: [1, 1]}
