"""Does what `ros2 param` and `ros2 topic echo` would to a controller, and prints the results.

visit_controller.py GAIN STATUS: once its status begins so, read its gain and set this one.
"""

import json
import sys
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import Log, ParameterEvent
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile

PATIENCE = 3.0
ALL_SO_FAR = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def call(node, service_type, name, request):
    client = node.create_client(service_type, f"/encrypted_controller/{name}")
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        future = client.call_async(request)
        rclpy.spin_until_future_complete(node, future, timeout_sec=0.5)
        if future.done():
            return future.result()
    return None


def main():
    rclpy.init()
    node = rclpy.create_node("visitor")
    events, statuses = [], []
    node.create_subscription(ParameterEvent, "/parameter_events", events.append, 100)
    node.create_subscription(Log, "/rosout", lambda _: None, ALL_SO_FAR)  # Draws it onto the wire.
    node.create_subscription(DiagnosticArray, "/diagnostics", statuses.append, 100)
    print("listening", flush=True)
    while not any(array.status[0].message.startswith(sys.argv[2]) for array in statuses):
        rclpy.spin_once(node)
    got = call(node, GetParameters, "get_parameters", GetParameters.Request(names=["gain"]))
    gain = Parameter("gain", value=json.loads(sys.argv[1])).to_parameter_msg()
    changed = call(node, SetParameters, "set_parameters", SetParameters.Request(parameters=[gain]))
    deadline = time.monotonic() + 1
    while time.monotonic() < deadline:
        rclpy.spin_once(node, timeout_sec=0.1)
    news = [p for event in events for p in (*event.new_parameters, *event.changed_parameters)]
    results = {
        "read": got and [entry for value in got.values for entry in value.double_array_value],
        "set": changed and changed.results[0].successful,
        "announced": any(p.name == "gain" and p.value.double_array_value for p in news),
    }
    print(json.dumps(results))


if __name__ == "__main__":
    main()
