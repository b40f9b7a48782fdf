"""The `encrypted_controller` node: applies the gain to ciphertext, with no key to decrypt it."""

from __future__ import annotations

import sys
from typing import Any

from qec_ros.config.role_settings import ControllerSettings
from qec_ros.config.table import CONTROLLER, TABLE
from qec_ros.errors import InputError
from qec_ros.keys.link_keys import COMMAND_HOP, STATE_HOP
from qec_ros.loop import topics
from qec_ros.loop.controller import Controller
from qec_ros.loop.messages import CommandFrame, StateFrame
from qec_ros.msg import CommandCiphertext, StateCiphertext
from qec_ros.nodes.plumbing import qos_profiles
from qec_ros.nodes.plumbing.fast_wait import bytes_sender
from qec_ros.nodes.plumbing.node_process import NodeProcess, run_node
from qec_ros.nodes.plumbing.parameters import verdict
from qec_ros.nodes.plumbing.role_node import RoleNode


class EncryptedController(RoleNode):
    """Connects `Controller` to the two ciphertext topics, and to the `gain` parameter."""

    role: Controller

    def __init__(self, host: NodeProcess) -> None:
        settings, law = ControllerSettings.of(host.settings), host.sealed_law("controller")
        keys = host.link_key(STATE_HOP), host.link_key(COMMAND_HOP)
        super().__init__(host, Controller(settings, host.now(), *keys, law, host.faults))
        commands = host.link.create_publisher(
            CommandCiphertext, topics.COMMAND_CIPHERTEXT, qos_profiles.CIPHERTEXT_OFFER
        )
        send = bytes_sender(commands)
        self.route(CommandFrame, lambda frame: send(frame.data))
        host.spinner.subscribe(
            StateCiphertext,
            topics.STATE_CIPHERTEXT,
            lambda data, info: self.deliver(StateFrame(data, info["source_timestamp"])),
            qos_profiles.ciphertext_input(settings.lockstep),
            raw=True,
            node=host.link,
        )
        host.node.add_on_set_parameters_callback(self._change_gain)

    def _change_gain(self, parameters: list[Any]) -> Any:
        for parameter in parameters:
            if parameter.name == "gain":
                try:
                    self.role.set_gain(TABLE["gain"].read(parameter.value) or ())
                except InputError as error:
                    return verdict(str(error))
                self.host.log.info("the gain has been changed")
        return verdict()


def main() -> int:
    """Run the node."""
    return run_node(CONTROLLER, EncryptedController)


if __name__ == "__main__":
    sys.exit(main())
