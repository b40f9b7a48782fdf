"""Certificates and private keys as real equipment has them, named in a loop file."""

import contextlib
import datetime
import ssl

import pytest
import yaml
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from key_managers import ManagerWithHabits

from qec_ros import load_loop
from qec_ros.config.key_settings import key_manager
from qec_ros.config.node_shares import node_parameters, settings_of_node
from qec_ros.config.table import SENSOR
from qec_ros.errors import InputError
from qec_ros.keys.etsi.client import KeyClient
from qec_ros.keys.etsi.messages import KeysUnavailable

PEM = serialization.Encoding.PEM
PASSWORD = b" open sesame"


class Party:
    """A key, and a certificate that has a common name and no other."""

    def __init__(self, name, issuer=None, *, ca=False):
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.name = x509.Name.from_rfc4514_string(f"CN={name}")
        issuer = issuer or self
        dates = datetime.datetime(2000, 1, 1), datetime.datetime(2999, 1, 1)
        self.certificate = (
            x509.CertificateBuilder(issuer.name, self.name, self.key.public_key(), 1, *dates)
            .add_extension(x509.BasicConstraints(ca=ca, path_length=None), critical=True)
            .sign(issuer.key, hashes.SHA256())
            .public_bytes(PEM)
        )

    def private_key(self, password=None):
        lock = serialization.BestAvailableEncryption(password) if password else None
        return self.key.private_bytes(
            PEM, serialization.PrivateFormat.PKCS8, lock or serialization.NoEncryption()
        )


ROOT = Party("root", ca=True)
MIDDLE, SIBLING = Party("middle", ROOT, ca=True), Party("sibling", ROOT, ca=True)
MANAGER, ROBOT = Party("KME_A", MIDDLE), Party("robot", MIDDLE)


@pytest.fixture
def loop_with(tmp_path):
    """Start a manager, and return a function that loads a loop file with changed entries."""
    files = {
        "server.pem": MANAGER.certificate + MIDDLE.certificate + MANAGER.private_key(),
        "robot.crt": ROBOT.certificate + MIDDLE.certificate,
        "robot.key": ROBOT.private_key(PASSWORD),
        "password": PASSWORD + b"\n",
        "root.crt": ROOT.certificate,
        "middle.crt": MIDDLE.certificate,
        "sibling.crt": SIBLING.certificate,
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "server.pem")
    context.load_verify_locations(tmp_path / "root.crt")
    context.verify_mode = ssl.CERT_REQUIRED

    def load(**changes):
        entries = {"url": manager.endpoint.url, "sae_id": "robot", "server_name": "KME_A"}
        entries |= {"certificate": "robot.crt", "private_key": "robot.key", "ca": "root.crt"}
        entries |= {"password_file": "password", **changes}
        managers = dict.fromkeys(("sensor", "actuator"), entries)
        (tmp_path / "loop.yaml").write_text(yaml.safe_dump({"key_managers": managers}))
        return load_loop(config=tmp_path / "loop.yaml", key_source="etsi014")

    with contextlib.closing(ManagerWithHabits(tmp_path, context=context)) as manager:
        yield load


def sensors_block(loop):
    endpoint = key_manager(settings_of_node(loop.settings, SENSOR).key_managers, "sensor")
    with contextlib.closing(KeyClient(lambda: endpoint, 30)) as client:
        return client.new_block(256).data


@pytest.mark.parametrize("ca", ["root.crt", "middle.crt"])
def test_a_named_manager_under_an_intermediate_serves_a_client_with_a_password(loop_with, ca):
    loop = loop_with(ca=ca)
    assert len(sensors_block(loop)) == 32
    assert "sesame" not in str(node_parameters(loop.settings, SENSOR))


@pytest.mark.parametrize(
    "changes", [{"server_name": "KME_B"}, {"server_name": None}, {"ca": "sibling.crt"}], ids=str
)
def test_the_name_and_the_issuer_are_still_verified(loop_with, changes):
    with pytest.raises(KeysUnavailable, match=r"is not trusted.*server_name"):
        sensors_block(loop_with(**changes))


@pytest.mark.parametrize("content", [PASSWORD, b"\xef\xbb\xbf" + PASSWORD + b"\r\nnotes\r\n"])
def test_the_password_is_the_first_line_however_the_file_was_saved(loop_with, tmp_path, content):
    (tmp_path / "password").write_bytes(content)
    assert len(sensors_block(loop_with())) == 32


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"password_file": None}, "is encrypted, and no password_file"),
        ({"password_file": "nowhere"}, "can't read the password_file .*nowhere"),
        ({"password_file": "root.crt"}, "password_file must hold the key's password"),
        *(({"server_name": name}, "server_name must be") for name in (".a", "*.a", "a" * 64, "é")),
    ],
    ids=range(7),
)
def test_a_bad_entry_is_refused_before_anything_starts(loop_with, changes, cause):
    with pytest.raises(InputError, match=f"key_managers: sensor: .*{cause}") as refusal:
        loop_with(**changes)
    assert "BEGIN" not in str(refusal.value)
