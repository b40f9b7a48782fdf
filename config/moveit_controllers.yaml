# MoveIt's controller configuration for the encrypted loop. Put it in your MoveIt package's config/.
moveit_controller_manager: moveit_simple_controller_manager/MoveItSimpleControllerManager

moveit_simple_controller_manager:
  controller_names: [encrypted_arm]
  encrypted_arm:
    type: FollowJointTrajectory
    action_ns: follow_joint_trajectory
    default: true
    joints: [waist, shoulder, elbow] # Put the loop file's joints here.

trajectory_execution:
  allowed_execution_duration_scaling: 1.2
  allowed_goal_duration_margin: 6.0 # The arm may take 5 s to settle before its goal is aborted.
  allowed_start_tolerance: 0.02
