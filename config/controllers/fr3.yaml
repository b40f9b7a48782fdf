# For the spawner's --param-file: the controller that config/fr3.yaml sends its commands to.
forward_effort_controller:
  ros__parameters:
    type: forward_command_controller/ForwardCommandController
    interface_name: effort
    # Commands carry no names: keep the loop file's order.
    joints: [fr3_joint1, fr3_joint2, fr3_joint3, fr3_joint4, fr3_joint5, fr3_joint6, fr3_joint7]
