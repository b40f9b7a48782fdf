# The loop around a robot that ros2_control runs with ros2_control_controllers.yaml.
cipher: pad
rate: 250
joint_states_topic: /joint_states
effort_commands_topic: /forward_effort_controller/commands

plant:
  type: external
  urdf: package://qec_ros/description/desk_arm.urdf # Put your own here.
  joints: [waist, shoulder, elbow]
  pose: [0, 0, 0] # The arm moves here when the loop comes up.
  set_point_speed: 0.3 # rad/s
