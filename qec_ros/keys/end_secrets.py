"""The long-lived secrets of a sensor or an actuator, and the keys that it derives from them."""

from __future__ import annotations

import hmac
import json
from dataclasses import dataclass, replace

from qec_ros.ciphers import SealedLaw
from qec_ros.keys.buffer import KeyBlock
from qec_ros.randomness import keystream


@dataclass(frozen=True, repr=False)
class EndSecrets:
    """What one end holds, beside its one-time keys.

    Attributes:
        loop_name: the loop's ROS namespace. Two loops that share a sealing differ in it, so that
            neither accepts the other's messages.
        link_key: that of this end's hop; None if frames are not authenticated.
        law: this end's share of a sealed law.
        site_key: shared with the other end's site; None if both ends are on one computer.
        run_secret: for `pad` on one computer, a secret from the run's private folder.
    """

    loop_name: str = "/"
    link_key: bytes | None = None
    law: SealedLaw | None = None
    site_key: bytes | None = None
    run_secret: bytes | None = None

    @property
    def site_tag_key(self) -> bytes | None:
        """The key that authenticates this loop's key exchange between two sites."""
        return self.site_key and _derive(self.site_key, "site tag", self.loop_name)

    def mixed(self, block: KeyBlock, session: int) -> KeyBlock:
        """XOR a block with a ChaCha20 stream that no other block of any run gets.

        A good key stays perfectly secret. One that a key manager hands out twice, as after it is
        restored from a backup, still gives two unrelated pads.
        """
        key = _derive(self._mixing_secret(), "key mixing", self.loop_name, session, block.number)
        size = len(block.data)
        mixed = int.from_bytes(block.data, "big") ^ int.from_bytes(keystream(key)(size), "big")
        return replace(block, data=mixed.to_bytes(size, "big"))

    def _mixing_secret(self) -> bytes:
        """Return what both ends hold and the controller does not. A sealed law has its h."""
        if self.law and (share := self.law.sensor or self.law.actuator):
            return b"".join(weight.to_bytes(8, "big") for weight in share.header_weights)
        secret = self.site_key or self.run_secret
        assert secret, "a one-time pad needs a secret to mix its keys with"
        return secret


def _derive(secret: bytes, *context: str | int) -> bytes:
    return hmac.digest(secret, json.dumps(["qec_ros", *context]).encode(), "sha256")
