"""The benchmark is not run as a test, but its arm must be one that qec_ros will start."""

from arm_rig import needs

from qec_ros.nodes.bringup.plan import make_plan


def test_the_benchmarks_arm_is_accepted(tmp_path):
    needs("pinocchio", "rclpy")
    from qec_ros.lab.bench.whole_arm import seven_joint_plant

    plan = make_plan({"plant": seven_joint_plant(tmp_path), "cipher": "pad"})
    assert len(plan.loop.plant.arm.joints) == 7
