<!-- A launch file of your own that includes two encrypted loops. The Python file beside it does too. -->
<launch>
  <arg name="namespace" default="cell"/>
  <arg name="rate" default="30" description="Not the loops' rate."/>
  <arg name="duration" default="5" description="Of the right arm."/>

  <group>
    <push_ros_namespace namespace="$(var namespace)"/>
    <set_parameter name="robot_name" value="r1"/>
    <set_parameter name="camera_rate" value="$(var rate)"/>

    <!-- With qec_settings, a loop takes none of this file's arguments. -->
    <include file="$(find-pkg-share qec_ros)/launch/arm_loop.launch.py">
      <arg name="qec_settings" value="namespace:=left duration:=1"/>
    </include>
    <include file="$(find-pkg-share qec_ros)/launch/arm_loop.launch.py">
      <arg name="qec_settings" value="namespace:=right duration:=$(var duration)"/>
    </include>
  </group>
</launch>
