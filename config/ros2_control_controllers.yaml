# Parameters for ros2_control's controller_manager. ros2_control_loop.yaml is the loop for them.
# Each joint needs the state interfaces position and velocity, and one of the command interfaces.
# Spawn the one forward controller that matches the loop file's `interface`.
controller_manager:
  ros__parameters:
    update_rate: 500 # Hz; a whole multiple of the loop's rate
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    forward_effort_controller:
      type: forward_command_controller/ForwardCommandController
    forward_velocity_controller:
      type: forward_command_controller/ForwardCommandController
    forward_position_controller:
      type: forward_command_controller/ForwardCommandController

forward_effort_controller:
  ros__parameters:
    interface_name: effort
    joints: [waist, shoulder, elbow] # Commands carry no names: keep the loop file's order.

forward_velocity_controller:
  ros__parameters:
    interface_name: velocity
    joints: [waist, shoulder, elbow]

forward_position_controller:
  ros__parameters:
    interface_name: position
    joints: [waist, shoulder, elbow]
