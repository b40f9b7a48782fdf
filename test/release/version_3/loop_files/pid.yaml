# A PID removes a constant load from the paper's arm.
#   qec simulate config:=THIS_FILE --plot pid.png
# This arm runs away so fast that no PID holds it from its angle alone, so it gives its speed too.
cipher: pad
output_bounds: [2, 10] # rad, rad/s

plant:
  type: arm
  C: [[1, 0, 0], [0, 1, 0]]
  load: [10] # V, added to the input
  initial_state: [0.25, 0, 0]

controller:
  pid: {kp: [60, 30], ki: [50, 0], kd: [0, 5], derivative_filter: 0.02} # a gain for each output
