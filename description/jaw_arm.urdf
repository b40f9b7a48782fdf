<?xml version="1.0"?>
<!-- A turning column, a lift, and a jaw with a stroke of 4 cm: joints of other sizes and units. -->
<robot name="jaw_arm">
  <link name="base"/>
  <joint name="turn" type="revolute">
    <parent link="base"/><child link="column"/><axis xyz="0 0 1"/>
    <limit lower="-2.5" upper="2.5" effort="20" velocity="2.5"/><dynamics damping="0.05"/>
  </joint>
  <link name="column">
    <inertial>
      <origin xyz="0 0 0.25"/><mass value="3"/>
      <inertia ixx="0.07" iyy="0.07" izz="0.02" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="lift" type="prismatic">
    <parent link="column"/><child link="boom"/><origin xyz="0 0 0.2"/><axis xyz="0 0 1"/>
    <limit lower="-0.15" upper="0.25" effort="100" velocity="0.6"/><dynamics damping="1"/>
  </joint>
  <link name="boom">
    <inertial>
      <origin xyz="0.15 0 0"/><mass value="1.5"/>
      <inertia ixx="0.001" iyy="0.012" izz="0.012" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="jaw" type="prismatic">
    <parent link="boom"/><child link="finger"/><origin xyz="0.3 0 0"/><axis xyz="1 0 0"/>
    <limit lower="0" upper="0.04" effort="20" velocity="0.1"/><dynamics damping="0.2"/>
  </joint>
  <link name="finger">
    <inertial>
      <mass value="0.3"/>
      <inertia ixx="0.0001" iyy="0.0001" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
</robot>
