"""The `key_source` node: a simulated QKD link behind two ETSI GS QKD 014 key managers."""

from __future__ import annotations

import sys

from qec_ros.config.table import KEY_SOURCE
from qec_ros.errors import InputError
from qec_ros.keys.etsi.service import SimulatedKeyService
from qec_ros.loop.role import OK, Status
from qec_ros.nodes.plumbing.node_process import NodeProcess, run_node
from qec_ros.sim.keys import simulated_stream

_CHECK_PERIOD = 0.2


class KeySource:
    """Serves key over mutual TLS on loopback, and ends if the protocol refuses to make any."""

    def __init__(self, host: NodeProcess) -> None:
        self._settings = settings = host.settings
        if settings.key_source == "etsi014":
            raise InputError("key_source: etsi014 is real equipment, and needs no key_source node")
        if settings.seed is not None and host.run_folder is None:  # A run has said so already.
            host.log.warning("seed is set: the keys are repeatable, and not secret")
        service = SimulatedKeyService(simulated_stream(settings), host.key_folder())
        self._service = host.cleanup.enter_context(service)
        host.spinner.every(_CHECK_PERIOD, self._check)

    def status(self) -> Status:
        """Give the error rate, the key rate and the pool level."""
        return Status(
            OK, f"serving simulated {self._settings.key_source} keys", self._service.figures()
        )

    def _check(self) -> None:
        if self._service.failure is not None:
            raise self._service.failure


def main() -> int:
    """Run the node."""
    return run_node(KEY_SOURCE, KeySource)


if __name__ == "__main__":
    sys.exit(main())
