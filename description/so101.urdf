<?xml version="1.0"?>
<!-- An SO-101. The figures are The Robot Studio's, from so101_new_calib.urdf in
     TheRobotStudio/SO-ARM100 at fda892c (Apache-2.0). The joints' names and ranges are those of
     JafarAbdi/ros2_so_arm100 at 5f1af89 (BSD-3-Clause), which runs it under ros2_control. -->
<robot name="so101">
  <link name="base_link"/>

  <joint name="shoulder_pan_joint" type="revolute">
    <parent link="base_link"/>
    <child link="shoulder_link"/>
    <origin xyz="0.0388353 0 0.0624" rpy="3.14159 0 -3.14159"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.91986" upper="1.91986" effort="10" velocity="10"/>
  </joint>
  <link name="shoulder_link">
    <inertial>
      <origin xyz="-0.0307604 -1.66727e-05 -0.0252713"/>
      <mass value="0.100006"/>
      <inertia ixx="8.3759e-05" iyy="8.10403e-05" izz="2.39783e-05"
               ixy="7.55525e-08" ixz="-1.16342e-06" iyz="1.54663e-07"/>
    </inertial>
  </link>

  <joint name="shoulder_lift_joint" type="revolute">
    <parent link="shoulder_link"/>
    <child link="upper_arm_link"/>
    <origin xyz="-0.0303992 -0.0182778 -0.0542" rpy="-1.5708 -1.5708 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.74533" upper="1.74533" effort="10" velocity="10"/>
  </joint>
  <link name="upper_arm_link">
    <inertial>
      <origin xyz="-0.0898471 -0.00838224 0.0184089"/>
      <mass value="0.103"/>
      <inertia ixx="4.08002e-05" iyy="0.000147318" izz="0.000142487"
               ixy="-1.97819e-05" ixz="-4.03016e-08" iyz="8.97326e-09"/>
    </inertial>
  </link>

  <joint name="elbow_flex_joint" type="revolute">
    <parent link="upper_arm_link"/>
    <child link="lower_arm_link"/>
    <origin xyz="-0.11257 -0.028 0" rpy="0 0 1.5708"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.69" upper="1.54" effort="10" velocity="10"/>
  </joint>
  <link name="lower_arm_link">
    <inertial>
      <origin xyz="-0.0980701 0.00324376 0.0182831"/>
      <mass value="0.104"/>
      <inertia ixx="2.87438e-05" iyy="0.000159844" izz="0.00014529"
               ixy="7.41152e-06" ixz="1.26409e-06" iyz="-4.90188e-08"/>
    </inertial>
  </link>

  <joint name="wrist_flex_joint" type="revolute">
    <parent link="lower_arm_link"/>
    <child link="wrist_link"/>
    <origin xyz="-0.1349 0.0052 0" rpy="0 0 -1.5708"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.6" upper="1.6" effort="10" velocity="10"/>
  </joint>
  <link name="wrist_link">
    <inertial>
      <origin xyz="-0.000103312 -0.0386143 0.0281156"/>
      <mass value="0.079"/>
      <inertia ixx="3.68263e-05" iyy="2.5391e-05" izz="2.1e-05"
               ixy="1.7893e-08" ixz="-5.28128e-08" iyz="3.6412e-06"/>
    </inertial>
  </link>

  <joint name="wrist_roll_joint" type="revolute">
    <parent link="wrist_link"/>
    <child link="gripper_link"/>
    <origin xyz="0 -0.0611 0.0181" rpy="1.5708 0.0486795 3.14159"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.3" upper="2.3" effort="10" velocity="10"/>
  </joint>
  <link name="gripper_link">
    <inertial>
      <origin xyz="0.000213627 0.000245138 -0.025187"/>
      <mass value="0.087"/>
      <inertia ixx="2.75087e-05" iyy="4.33657e-05" izz="3.45059e-05"
               ixy="-3.35241e-07" ixz="-5.7352e-06" iyz="-5.17847e-08"/>
    </inertial>
  </link>

  <joint name="gripper_joint" type="revolute">
    <parent link="gripper_link"/>
    <child link="moving_jaw_so101_v1_link"/>
    <origin xyz="0.0202 0.0188 -0.0234" rpy="1.5708 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="0" upper="1" effort="10" velocity="10"/>
  </joint>
  <link name="moving_jaw_so101_v1_link">
    <inertial>
      <origin xyz="-0.00157495 -0.0300244 0.0192755"/>
      <mass value="0.012"/>
      <inertia ixx="6.61427e-06" iyy="1.89032e-06" izz="5.28738e-06"
               ixy="-3.19807e-07" ixz="-5.90717e-09" iyz="-1.09945e-07"/>
    </inertial>
  </link>
</robot>
