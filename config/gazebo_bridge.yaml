# ros_gz_bridge's topics for the desk arm, as the model "arm" in the world "qec".
# gazebo_arm.launch.py makes the same for any arm. Use this one if you start Gazebo yourself.
- ros_topic_name: /clock
  gz_topic_name: /clock
  ros_type_name: rosgraph_msgs/msg/Clock
  gz_type_name: gz.msgs.Clock
  direction: GZ_TO_ROS
  subscriber_queue: 1
- ros_topic_name: joint_states
  gz_topic_name: /world/qec/model/arm/joint_state
  ros_type_name: sensor_msgs/msg/JointState
  gz_type_name: gz.msgs.Model
  direction: GZ_TO_ROS
  subscriber_queue: 1
- ros_topic_name: joint_efforts/waist
  gz_topic_name: /model/arm/joint/waist/cmd_force
  ros_type_name: std_msgs/msg/Float64
  gz_type_name: gz.msgs.Double
  direction: ROS_TO_GZ
  subscriber_queue: 1
- ros_topic_name: joint_efforts/shoulder
  gz_topic_name: /model/arm/joint/shoulder/cmd_force
  ros_type_name: std_msgs/msg/Float64
  gz_type_name: gz.msgs.Double
  direction: ROS_TO_GZ
  subscriber_queue: 1
- ros_topic_name: joint_efforts/elbow
  gz_topic_name: /model/arm/joint/elbow/cmd_force
  ros_type_name: std_msgs/msg/Float64
  gz_type_name: gz.msgs.Double
  direction: ROS_TO_GZ
  subscriber_queue: 1
