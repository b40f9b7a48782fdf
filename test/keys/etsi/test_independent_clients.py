"""Two ETSI GS QKD 014 clients from PyPI, against our server."""

import base64

import pytest
from key_managers import link, stream

from qec_ros.keys.etsi.endpoint import simulated_endpoint


@pytest.fixture
def ends(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with link(tmp_path, stream(rate=0.1)):
        yield [simulated_endpoint(tmp_path, end) for end in ("sensor", "actuator")]


def qkdsec_client(end):
    return pytest.importorskip("qkdsec.client").ETSI014Client(
        end.url, client_cert=(str(end.certificate), str(end.private_key)), verify=str(end.ca)
    )


def test_etsi_qkd_014_client_gets_both_copies_once(ends):
    module = pytest.importorskip("etsi_qkd_014_client")
    sensor, actuator = (
        module.QKD014Client(
            end.url.removeprefix("https://"), *map(str, (end.certificate, end.private_key, end.ca))
        )
        for end in ends
    )
    code, status = sensor.get_status("actuator")
    assert (code, status.master_sae_id, status.slave_sae_id) == (200, "sensor", "actuator")
    offline = stream(rate=0.1)
    for request, size in (({}, 32), ({"number": 3, "size": 1024}, 3 * 128)):
        code, issued = sensor.get_key("actuator", **request)
        assert code == 200
        key_ids = [key.key_id for key in issued.keys]
        code, collected = actuator.get_key_with_key_IDs("sensor", key_ids)
        assert code == 200
        assert offline.take(size) == tuple(
            b"".join(base64.b64decode(key.key) for key in copy.keys) for copy in (issued, collected)
        )
        code, error = actuator.get_key_with_key_IDs("sensor", key_ids)
        assert (code, "not found" in error.message) == (400, True)


@pytest.mark.parametrize(("method", "number"), [("GET", 1), ("POST", 3)])
def test_qkdsec_gets_both_copies(ends, method, number):
    with qkdsec_client(ends[0]) as sensor, qkdsec_client(ends[1]) as actuator:
        issued = sensor.get_enc_keys("actuator", number=number, size=512, method=method)
        collected = actuator.get_dec_keys("sensor", key_ids=[key.key_id for key in issued])
    copies = tuple(b"".join(key.key for key in copy) for copy in (issued, collected))
    assert copies == stream(rate=0.1).take(64 * number)


def test_qkdsec_doctor_objects_only_where_it_departs_from_the_standard(ends):
    with qkdsec_client(ends[0]) as sensor:
        report = pytest.importorskip("qkdsec.doctor").run_all(sensor, "actuator")
    results = {result.name: result for result in report.results}
    # It wants the master to collect the slave's copy. The standard's answer to that is 401.
    assert "401" in results.pop("dec_keys_roundtrip").summary
    # It wants 404 for an unknown key ID. The standard's answer is 400.
    assert results.pop("error_contract_404").details == {"http_status": 400}
    assert {name: result.status.value for name, result in results.items()} == dict.fromkeys(
        [
            "reachability",
            "status_fields",
            "enc_keys_get",
            "enc_keys_post",
            "enc_keys_caps",
            "extensions_accepted",
            "error_contract_400",
            "latency",
        ],
        "pass",
    )
