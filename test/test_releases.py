"""The release of ROS 2 decides the Fast DDS variable and a bag's label, or gets one refusal."""

import pytest
import yaml
from harness import node_command

from qec_ros.environment import ros_release
from qec_ros.recording.bags.writer import BagWriter
from qec_ros.transport import transport_environment


@pytest.mark.parametrize(("version", "name"), [("7.1.6", "jazzy"), ("9.1.1", "kilted")])
def test_with_no_ros_distro_the_release_is_known_by_its_rclpy(version, name, tmp_path, monkeypatch):
    (tmp_path / "share/rclpy").mkdir(parents=True)
    (tmp_path / "share/rclpy/package.xml").write_text(f"<version>{version}</version>")
    index = tmp_path / "share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    (index / "rclpy").touch()
    monkeypatch.delenv("ROS_DISTRO", raising=False)
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path / 'workspace'}:{tmp_path}")
    assert ros_release() == name


@pytest.mark.parametrize(("name", "prefix"), [("jazzy", "FASTRTPS"), ("kilted", "FASTDDS")])
def test_each_release_gets_its_own_variable_and_label(name, prefix, tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", name)
    assert list(transport_environment()) == [f"{prefix}_DEFAULT_PROFILES_FILE"]
    BagWriter(tmp_path / "bag", []).close()
    metadata = yaml.safe_load((tmp_path / "bag/metadata.yaml").read_text())
    assert metadata["rosbag2_bagfile_information"]["ros_distro"] == name


def test_a_run_on_humble_gets_one_message(qec, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    status, output, errors = qec("run")
    assert (status, output, errors.count("\n")) == (1, "", 1)
    assert "Humble, and the nodes need Jazzy or Kilted" in errors


def test_a_node_on_humble_says_the_same(start):
    node = start(node_command("sensor_encryptor"), ROS_DISTRO="humble")
    assert node.finish() == 1
    assert "need Jazzy or Kilted" in node.output
