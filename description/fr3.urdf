<?xml version="1.0"?>
<!-- A Franka Research 3 with no hand. The figures are Franka Robotics', from
     frankarobotics/franka_description at 566ba44 (Apache-2.0). Friction is left out, as the robot
     compensates it. -->
<robot name="fr3">
  <link name="fr3_link0"/>

  <joint name="fr3_joint1" type="revolute">
    <parent link="fr3_link0"/>
    <child link="fr3_link1"/>
    <origin xyz="0 0 0.333"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.7437" upper="2.7437" effort="87" velocity="2.62"/>
  </joint>
  <link name="fr3_link1">
    <inertial>
      <origin xyz="4.128e-07 -0.0181251 -0.0386036"/>
      <mass value="2.92747"/>
      <inertia ixx="0.0239273" iyy="0.0224822" izz="0.0063501"
               ixy="1.33179e-05" ixz="-0.000114048" iyz="-0.00199503"/>
    </inertial>
  </link>

  <joint name="fr3_joint2" type="revolute">
    <parent link="fr3_link1"/>
    <child link="fr3_link2"/>
    <origin xyz="0 0 0" rpy="-1.570796 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.7837" upper="1.7837" effort="87" velocity="2.62"/>
  </joint>
  <link name="fr3_link2">
    <inertial>
      <origin xyz="0.00318289 -0.0743222 0.00881461"/>
      <mass value="2.93554"/>
      <inertia ixx="0.0419389" iyy="0.0251451" izz="0.0617021"
               ixy="0.000202573" ixz="0.00407778" iyz="-0.00422522"/>
    </inertial>
  </link>

  <joint name="fr3_joint3" type="revolute">
    <parent link="fr3_link2"/>
    <child link="fr3_link3"/>
    <origin xyz="0 -0.316 0" rpy="1.570796 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9007" upper="2.9007" effort="87" velocity="2.62"/>
  </joint>
  <link name="fr3_link3">
    <inertial>
      <origin xyz="0.0407016 -0.00482006 -0.0289731"/>
      <mass value="2.2449"/>
      <inertia ixx="0.0241014" iyy="0.0197405" izz="0.0190445"
               ixy="0.00240469" ixz="-0.00285627" iyz="-0.00210421"/>
    </inertial>
  </link>

  <joint name="fr3_joint4" type="revolute">
    <parent link="fr3_link3"/>
    <child link="fr3_link4"/>
    <origin xyz="0.0825 0 0" rpy="1.570796 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.0421" upper="-0.1518" effort="87" velocity="2.62"/>
  </joint>
  <link name="fr3_link4">
    <inertial>
      <origin xyz="-0.0459101 0.0630493 -0.00851879"/>
      <mass value="2.6156"/>
      <inertia ixx="0.03453" iyy="0.0288816" izz="0.0412547"
               ixy="0.0132255" ixz="0.0101514" iyz="-0.000976283"/>
    </inertial>
  </link>

  <joint name="fr3_joint5" type="revolute">
    <parent link="fr3_link4"/>
    <child link="fr3_link5"/>
    <origin xyz="-0.0825 0.384 0" rpy="-1.570796 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.8065" upper="2.8065" effort="12" velocity="5.26"/>
  </joint>
  <link name="fr3_link5">
    <inertial>
      <origin xyz="-0.00160396 0.0292536 -0.0972966"/>
      <mass value="2.32712"/>
      <inertia ixx="0.0516103" iyy="0.0478773" izz="0.0164236"
               ixy="-0.00571517" ixz="-0.00356732" iyz="0.010674"/>
    </inertial>
  </link>

  <joint name="fr3_joint6" type="revolute">
    <parent link="fr3_link5"/>
    <child link="fr3_link6"/>
    <origin xyz="0 0 0" rpy="1.570796 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="0.5445" upper="4.5169" effort="12" velocity="4.18"/>
  </joint>
  <link name="fr3_link6">
    <inertial>
      <origin xyz="0.0597131 -0.0410295 -0.0101693"/>
      <mass value="1.81704"/>
      <inertia ixx="0.00541233" iyy="0.0140583" izz="0.0160808"
               ixy="0.00619346" ixz="0.00142193" iyz="-0.00131408"/>
    </inertial>
  </link>

  <joint name="fr3_joint7" type="revolute">
    <parent link="fr3_link6"/>
    <child link="fr3_link7"/>
    <origin xyz="0.088 0 0" rpy="1.570796 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.0159" upper="3.0159" effort="12" velocity="5.26"/>
  </joint>
  <link name="fr3_link7">
    <inertial>
      <origin xyz="0.00452258 0.00862619 -0.0161633"/>
      <mass value="0.627143"/>
      <inertia ixx="0.000210924" iyy="0.000177186" izz="5.99319e-05"
               ixy="-2.4333e-05" ixz="4.56448e-05" iyz="8.74407e-05"/>
    </inertial>
  </link>
</robot>
