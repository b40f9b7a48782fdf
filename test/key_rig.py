"""Works out the keys of a seeded `pad` run, so that a test can look for them where none may be."""

from pathlib import Path

from harness import until

from qec_ros.keys.buffer import KeyBlock
from qec_ros.keys.end_secrets import EndSecrets
from qec_ros.loop.key_exchange import block_plan
from qec_ros.sim.keys import simulated_stream


def run_secret(environment):
    """Read the secret that a running loop mixes its keys with."""
    files = lambda: list(Path(environment["TMPDIR"]).glob("*/mixing/secret.key"))  # noqa: E731
    return bytes.fromhex(until(files, "the run's secret")[0].read_text())


def key_bytes(settings, secret, session, blocks):
    """Return the first blocks as they were delivered, and as the cipher used them."""
    stream, size = simulated_stream(settings), block_plan(settings).bits // 8
    delivered = [KeyBlock((), stream.take(size)[0], number) for number in range(blocks)]
    mixed = (EndSecrets(run_secret=secret).mixed(block, session) for block in delivered)
    return b"".join(block.data for block in delivered), b"".join(block.data for block in mixed)
