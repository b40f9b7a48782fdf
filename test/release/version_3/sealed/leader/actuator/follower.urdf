<robot name="desk_arm">
  <material name="dark"><color rgba="0.2 0.22 0.26 1" /></material>
  <material name="blue"><color rgba="0.16 0.47 0.84 1" /></material>
  <material name="orange"><color rgba="0.92 0.41 0.2 1" /></material>

  <link name="world" />
  <joint name="mount" type="fixed">
    <parent link="world" />
    <child link="base" />
  </joint>
  <link name="base">
    <inertial>
      <origin xyz="0 0 0.15" />
      <mass value="5" />
      <inertia ixx="0.045" iyy="0.045" izz="0.016" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0 0.015" />
      <geometry><cylinder radius="0.14" length="0.03" /></geometry>
      <material name="dark" />
    </visual>
    <visual>
      <origin xyz="0 0 0.15" />
      <geometry><cylinder radius="0.06" length="0.3" /></geometry>
      <material name="dark" />
    </visual>
  </link>

  <joint name="waist" type="continuous">
    <parent link="base" />
    <child link="turret" />
    <origin xyz="0 0 0.3" />
    <axis xyz="0 0 1" />
    <limit effort="30" velocity="3" />
    <dynamics damping="0.1" />
  </joint>
  <link name="turret">
    <inertial>
      <origin xyz="0 0 0.06" />
      <mass value="2" />
      <inertia ixx="0.08" iyy="0.08" izz="0.15" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0 0.05" />
      <geometry><cylinder radius="0.055" length="0.1" /></geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="0 0 0.1" rpy="1.5708 0 0" />
      <geometry><cylinder radius="0.055" length="0.14" /></geometry>
      <material name="dark" />
    </visual>
  </link>

  <joint name="shoulder" type="revolute">
    <parent link="turret" />
    <child link="upper_arm" />
    <origin xyz="0 0 0.1" />
    <axis xyz="0 1 0" />
    <limit lower="-2" upper="2" effort="40" velocity="3" />
    <dynamics damping="0.1" />
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0 0 0.2" />
      <mass value="2" />
      <inertia ixx="0.03" iyy="0.03" izz="0.002" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0 0 0.2" />
      <geometry><cylinder radius="0.035" length="0.4" /></geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="0 0 0.4" rpy="1.5708 0 0" />
      <geometry><cylinder radius="0.045" length="0.11" /></geometry>
      <material name="dark" />
    </visual>
  </link>

  <joint name="elbow" type="revolute">
    <parent link="upper_arm" />
    <child link="forearm" />
    <origin xyz="0 0 0.4" />
    <axis xyz="0 1 0" />
    <limit lower="-2.4" upper="1.1" effort="20" velocity="3" />
    <dynamics damping="0.05" />
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0.19 0 0" />
      <mass value="1.2" />
      <inertia ixx="0.001" iyy="0.016" izz="0.016" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <visual>
      <origin xyz="0.175 0 0" rpy="0 1.5708 0" />
      <geometry><cylinder radius="0.026" length="0.35" /></geometry>
      <material name="blue" />
    </visual>
    <visual>
      <origin xyz="0.35 0 0" />
      <geometry><sphere radius="0.04" /></geometry>
      <material name="orange" />
    </visual>
  </link>
</robot>