# The loop around a robot that ros2_control runs with ros2_control_controllers.yaml.
#
# The forward controller keeps its last command for ever, so commands reach it through the guard:
#   ros2 run qec_ros effort_guard --ros-args -p config:=THIS_FILE \
#     -r guarded_efforts:=/forward_effort_controller/commands
#   ros2 launch qec_ros arm_loop.launch.py config:=THIS_FILE
#
# If the drives stop by themselves when commands do, leave the guard out, and launch with
#   effort_commands_topic:=/forward_effort_controller/commands
rate: 250
joint_states_topic: /joint_states

plant:
  type: external
  urdf: package://qec_ros/description/desk_arm.urdf # Put your own here.
  joints: [waist, shoulder, elbow]
  compensation: dynamics # Or interface: velocity or position, with that forward controller.
  pose: [0, 0, 0] # The arm moves here when the loop comes up.
  set_point_speed: 0.3 # rad/s
