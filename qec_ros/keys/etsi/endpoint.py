"""Where a key manager is and how to prove who we are, and how a simulated one makes that known."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from qec_ros.errors import InputError
from qec_ros.keys.etsi.messages import API_ROOT, KeysUnavailable

End = Literal["sensor", "actuator"]
"""An end of the loop. With a simulated source, this is also its SAE ID."""

PEER: dict[End, End] = {"sensor": "actuator", "actuator": "sensor"}
PORTS_FILE = "ports.json"
CA_FILE = "ca.crt"

# A KME ID need not be a host name. With a leading dot, OpenSSL would take any name below it.
_SERVER_NAME = re.compile(r"(?=.{1,253}$)[\w :-]{1,63}(\.[\w :-]{1,63})*", re.ASCII)


@dataclass(frozen=True)
class Endpoint:
    """One end's key manager. The three files are PEM, and `ca` alone is trusted.

    Attributes:
        server_name: the name that the manager's certificate must have; None for the host in `url`.
        password_file: its first line unlocks `private_key`.
    """

    url: str
    sae_id: str
    peer_sae_id: str
    certificate: Path
    private_key: Path
    ca: Path
    server_name: str | None = None
    password_file: Path | None = None

    def __post_init__(self) -> None:
        split_url(self.url)
        for name in ("sae_id", "peer_sae_id"):
            value = getattr(self, name)
            if not (value and value.isprintable()):
                raise InputError(f"a key manager's {name} must be a printable name, not {value!r}")
        if self.server_name is not None and not _SERVER_NAME.fullmatch(self.server_name):
            raise InputError(
                "a key manager's server_name must be one name from its certificate, such as "
                f"kme-a.example, not {self.server_name!r}"
            )


def split_url(url: str) -> tuple[str, int, str]:
    """Return the host, the port and the path of the API, which `url` may include or leave out."""
    if "@" in url:  # not echoed, since it may hold a password
        raise InputError("a key manager's url takes no user name: the certificate says who asks")
    refusal = f"a key manager's url must look like https://host:port, not {url!r}"
    if not (url.isascii() and url.isprintable()) or " " in url:
        raise InputError(refusal)
    try:
        parts = urlsplit(url)
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise InputError(refusal) from None
    if parts.scheme != "https" or not parts.hostname or parts.query or parts.fragment or port == 0:
        raise InputError(refusal)
    return parts.hostname, port or 443, parts.path.rstrip("/").removesuffix(API_ROOT) + API_ROOT


def simulated_endpoint(folder: Path, end: End) -> Endpoint:
    """Read what the simulated source published in `folder`, or raise `KeysUnavailable`."""
    peer = PEER[end]
    try:
        port = int(json.loads((folder / PORTS_FILE).read_bytes())[end])
        return Endpoint(
            url=f"https://127.0.0.1:{port}",
            sae_id=end,
            peer_sae_id=peer,
            certificate=folder / f"{end}.crt",
            private_key=folder / f"{end}.key",
            ca=folder / CA_FILE,
        )
    except FileNotFoundError:
        raise KeysUnavailable(f"no key source is running in {folder}") from None
    except (OSError, ValueError, LookupError, TypeError, OverflowError) as error:
        raise KeysUnavailable(f"can't read {folder / PORTS_FILE}: {error}") from None
