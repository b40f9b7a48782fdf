# For the spawner's --param-file: the controller that config/kinova_gen3.yaml sends its commands to.
forward_position_controller:
  ros__parameters:
    type: forward_command_controller/ForwardCommandController
    interface_name: position
    # Commands carry no names: keep the loop file's order.
    joints: [joint_1, joint_2, joint_3, joint_4, joint_5, joint_6, joint_7]
