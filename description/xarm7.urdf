<?xml version="1.0"?>
<!-- An xArm 7 with no gripper. The figures are UFACTORY's, from xArm-Developer/xarm_ros2 at 0417b0f
     (BSD-3-Clause). Each range is what its settings limited:=true and limited:=false both allow.
     -->
<robot name="xarm7">
  <link name="link_base"/>

  <joint name="joint1" type="revolute">
    <parent link="link_base"/>
    <child link="link1"/>
    <origin xyz="0 0 0.267"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.11018" upper="3.11018" effort="50" velocity="3.14"/>
    <dynamics damping="10" friction="1"/>
  </joint>
  <link name="link1">
    <inertial>
      <origin xyz="-0.0002 0.02905 -0.01233"/>
      <mass value="2.382"/>
      <inertia ixx="0.0056905" iyy="0.0049566" izz="0.00331665"
               ixy="-1.579e-05" ixz="5.125e-06" iyz="-0.000873378"/>
    </inertial>
  </link>

  <joint name="joint2" type="revolute">
    <parent link="link1"/>
    <child link="link2"/>
    <origin xyz="0 0 0" rpy="-1.5708 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.059" upper="2.0944" effort="50" velocity="3.14"/>
    <dynamics damping="10" friction="1"/>
  </joint>
  <link name="link2">
    <inertial>
      <origin xyz="0.00022 -0.12856 0.01735"/>
      <mass value="1.869"/>
      <inertia ixx="0.0095989" iyy="0.00382472" izz="0.00756567"
               ixy="1.541e-06" ixz="5.56e-06" iyz="-0.00317156"/>
    </inertial>
  </link>

  <joint name="joint3" type="revolute">
    <parent link="link2"/>
    <child link="link3"/>
    <origin xyz="0 -0.293 0" rpy="1.5708 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.11018" upper="3.11018" effort="30" velocity="3.14"/>
    <dynamics damping="5" friction="1"/>
  </joint>
  <link name="link3">
    <inertial>
      <origin xyz="0.0466 -0.02463 -0.00768"/>
      <mass value="1.6383"/>
      <inertia ixx="0.00310955" iyy="0.00264483" izz="0.0026624"
               ixy="0.00030837" ixz="-0.00058453" iyz="0.000338893"/>
    </inertial>
  </link>

  <joint name="joint4" type="revolute">
    <parent link="link3"/>
    <child link="link4"/>
    <origin xyz="0.0525 0 0" rpy="1.5708 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-0.11" upper="3.11018" effort="30" velocity="3.14"/>
    <dynamics damping="5" friction="1"/>
  </joint>
  <link name="link4">
    <inertial>
      <origin xyz="0.07047 -0.11575 0.012"/>
      <mass value="1.7269"/>
      <inertia ixx="0.005889" iyy="0.00359703" izz="0.00543244"
               ixy="0.00137112" ixz="0.00088143" iyz="-0.00176216"/>
    </inertial>
  </link>

  <joint name="joint5" type="revolute">
    <parent link="link4"/>
    <child link="link5"/>
    <origin xyz="0.0775 -0.3425 0" rpy="1.5708 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.11018" upper="3.11018" effort="30" velocity="3.14"/>
    <dynamics damping="5" friction="1"/>
  </joint>
  <link name="link5">
    <inertial>
      <origin xyz="-0.00032 0.01604 -0.026"/>
      <mass value="1.3203"/>
      <inertia ixx="0.00534665" iyy="0.0049779" izz="0.0013624"
               ixy="1.5117e-05" ixz="-3.69e-07" iyz="-0.00022132"/>
    </inertial>
  </link>

  <joint name="joint6" type="revolute">
    <parent link="link5"/>
    <child link="link6"/>
    <origin xyz="0 0 0" rpy="1.5708 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.69297" upper="3.11018" effort="20" velocity="3.14"/>
    <dynamics damping="2" friction="1"/>
  </joint>
  <link name="link6">
    <inertial>
      <origin xyz="0.06469 0.03278 0.02141"/>
      <mass value="1.325"/>
      <inertia ixx="0.0014745" iyy="0.0019037" izz="0.0023652"
               ixy="-0.000488" ixz="0.0002953" iyz="0.00014749"/>
    </inertial>
  </link>

  <joint name="joint7" type="revolute">
    <parent link="link6"/>
    <child link="link7"/>
    <origin xyz="0.076 0.097 0" rpy="-1.5708 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.11018" upper="3.11018" effort="20" velocity="3.14"/>
    <dynamics damping="2" friction="1"/>
  </joint>
  <link name="link7">
    <inertial>
      <origin xyz="0 -0.00677 -0.01098"/>
      <mass value="0.17"/>
      <inertia ixx="9.3e-05" iyy="5.87e-05" izz="0.000132"
               ixy="0" ixz="0" iyz="-3.6e-06"/>
    </inertial>
  </link>
</robot>
