"""The three message types that a recording holds, described as rosbag2 describes them."""

from __future__ import annotations

from dataclasses import dataclass

from qec_ros.environment import share_path

STATE = "qec_ros/msg/StateCiphertext"
COMMAND = "qec_ros/msg/CommandCiphertext"
DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"

TYPE_HASHES = {
    STATE: "RIHS01_0d22c54e07e6ef4ee0d7a708d9ec31a71ee1d7dcee34f1fbf0eb0d3ef642bb1d",
    COMMAND: "RIHS01_57655c66d8183726b29cecd8224d933762f516e038b86ac0bd4e6f3d478ff673",
    DIAGNOSTICS: "RIHS01_5a8a36efb05fb25070fa0fb3810290c0e6cd4862b54a8fb975a1ee8dc55a333e",
}
"""A test compares these with the hashes that the running nodes announce."""

_DIAGNOSTICS_FIELDS = "std_msgs/Header header\nDiagnosticStatus[] status\n"
_DIAGNOSTICS_PARTS = {
    "diagnostic_msgs/DiagnosticStatus": (
        "byte OK=0\nbyte WARN=1\nbyte ERROR=2\nbyte STALE=3\n"
        "byte level\nstring name\nstring message\nstring hardware_id\nKeyValue[] values\n"
    ),
    "diagnostic_msgs/KeyValue": "string key\nstring value\n",
    "std_msgs/Header": "builtin_interfaces/Time stamp\nstring frame_id\n",
    "builtin_interfaces/Time": "int32 sec\nuint32 nanosec\n",
}
_FOR_EVER = {"sec": 9223372036, "nsec": 854775807}


@dataclass(frozen=True)
class Topic:
    """A topic to record. Its publishers are reliable and volatile, and keep `depth` messages."""

    name: str
    type_name: str
    depth: int = 10

    @property
    def definition(self) -> str:
        """The type's definition, followed by those of the types in it."""
        if self.type_name != DIAGNOSTICS:
            name = self.type_name.rpartition("/")[2]
            return share_path(f"msg/{name}.msg").read_text(encoding="utf-8")
        parts = (f"\n{'=' * 80}\nMSG: {name}\n{text}" for name, text in _DIAGNOSTICS_PARTS.items())
        return _DIAGNOSTICS_FIELDS + "".join(parts)

    @property
    def offered_qos(self) -> list[dict[str, object]]:
        """The publishers' quality of service, as in version 9 of rosbag2's metadata."""
        profile = {
            "history": "keep_last",
            "depth": self.depth,
            "reliability": "reliable",
            "durability": "volatile",
            "deadline": dict(_FOR_EVER),
            "lifespan": dict(_FOR_EVER),
            "liveliness": "automatic",
            "liveliness_lease_duration": dict(_FOR_EVER),
            "avoid_ros_namespace_conventions": False,
        }
        return [profile]
