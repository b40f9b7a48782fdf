# For the spawner's --param-file: the controller that config/xarm7.yaml sends its commands to.
forward_position_controller:
  ros__parameters:
    type: forward_command_controller/ForwardCommandController
    interface_name: position
    # Commands carry no names: keep the loop file's order.
    joints: [joint1, joint2, joint3, joint4, joint5, joint6, joint7]

# The driver's launch files start no broadcaster, and fill /joint_states with a slow copy.
joint_state_broadcaster:
  ros__parameters:
    use_local_topics: true
