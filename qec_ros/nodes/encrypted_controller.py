"""The `encrypted_controller` node: applies the gain to ciphertext, with no key to decrypt it."""

from __future__ import annotations

import sys
import time
from functools import partial
from typing import Any

from qec_ros.errors import InputError
from qec_ros.keys.link_keys import COMMAND_HOP, STATE_HOP
from qec_ros.loop.controller import Controller
from qec_ros.loop.emulation import EmulatedLink
from qec_ros.msg import CommandCiphertext, StateCiphertext
from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.diagnostics import OK, WARN, Progress, Status
from qec_ros.nodes.plumbing.host import Host, run_node
from qec_ros.nodes.plumbing.parameters import verdict
from qec_ros.settings.table import CONTROLLER, TABLE

_OWN_TIME = 0.001
"""About what the two hops take on one machine. An emulated round trip includes it."""


class EncryptedController:
    """Answers `state_ciphertext` on `command_ciphertext`."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._controller = Controller(
            host.settings,
            host.link_key(STATE_HOP),
            host.link_key(COMMAND_HOP),
            host.faults,
            time.time_ns(),
            host.sealed_law("controller"),
        )
        # In lockstep the actuator acts the link out, as the plant would wait for a lost frame.
        emulates = host.settings.emulate_link and not host.settings.lockstep
        self._emulated = EmulatedLink(host.settings) if emulates else None
        self._progress = Progress(period=1.0)  # It is not told the rate.
        self._commands = host.link.create_publisher(
            CommandCiphertext, topics.COMMAND_CIPHERTEXT, topics.CIPHERTEXT_OFFER
        )
        qos = topics.ciphertext_input(host.settings.lockstep)
        host.spinner.subscribe(
            StateCiphertext, topics.STATE_CIPHERTEXT, self._answer, qos, raw=True, node=host.link
        )
        host.node.add_on_set_parameters_callback(self._change_gain)

    def status(self) -> Status:
        """Say whether frames are coming in."""
        steps = self._controller.steps
        if self._progress.has_stopped(steps):
            return Status(WARN, "waiting for frames from the sensor", {"frames": steps})
        return Status(OK, "running", {"frames": steps})

    def _answer(self, frame: bytes, info: dict[str, Any]) -> None:
        command = self._controller.step(frame, time.time_ns(), info["source_timestamp"])
        if command and self._emulated is None:
            self._commands.publish(command)
        elif command and self._emulated and (seconds := self._emulated.round_trip()) is not None:
            self._host.spinner.after(seconds - _OWN_TIME, partial(self._commands.publish, command))

    def _change_gain(self, parameters: list[Any]) -> Any:
        for parameter in parameters:
            if parameter.name == "gain":
                try:
                    self._controller.set_gain(TABLE["gain"].read(parameter.value) or ())
                except InputError as error:
                    return verdict(str(error))
                self._host.log.info("the gain has been changed")
        return verdict()


def main() -> int:
    """Run the node."""
    return run_node(CONTROLLER, EncryptedController)


if __name__ == "__main__":
    sys.exit(main())
