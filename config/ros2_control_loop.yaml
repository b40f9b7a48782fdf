# The loop around a robot that ros2_control runs with ros2_control_controllers.yaml.
# The arm is held where it stands until it gets an order.
rate: 250
joint_states_topic: /joint_states
effort_commands_topic: /forward_position_controller/commands

plant:
  type: external
  urdf: package://qec_ros/description/desk_arm.urdf # Put your own here.
  joints: [waist, shoulder, elbow]
  interface: position # For velocities or efforts, see docs/your_arm.md.
  set_point_speed: 0.3 # rad/s
