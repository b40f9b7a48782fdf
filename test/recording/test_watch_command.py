"""`qec watch` beside a real loop, in headless Chromium."""

import contextlib
import http.client
import json
import re
import socket

import numpy as np
import psutil
import pytest
from arm_rig import needs
from harness import qec_command, until

from qec_ros.environment import share_path


def test_the_page_follows_one_run_after_another_and_loads_nothing_from_outside(
    browser, start, run_loop, ros_environment, probe
):
    from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

    watch = start(qec_command("watch", "--port", 0))
    browser.open(watch)
    browser.shows(f"No loop is in ROS domain {ros_environment['ROS_DOMAIN_ID']}. Start one")
    browser.picture("watch_empty")
    listening = [c.laddr.ip for c in psutil.Process(watch.process.pid).net_connections("tcp")]
    assert set(listening) == {"127.0.0.1"}

    assert run_loop(eavesdropper=1).finish() == 1
    browser.shows(r"Ended: failed\nkey_source: .*error rate")

    run = run_loop(cipher="quantized", plant="{type: arm, load: 20}", max_missed_steps=100)
    browser.shows(r"Running\n(?s:.*)Rejected answers: 0 .* Key in stock: \d")
    until(lambda: len(browser.column("size")) > 150, "three seconds of frames")
    browser.picture("watch_paper")
    assert np.nanmedian(browser.column("size")[-50:]) == pytest.approx(
        np.nanmedian(browser.column("error")[-50:]), rel=0.3
    )
    assert run.interrupt() == 0
    browser.shows("Ended: succeeded")
    assert not re.search("Round trip: |Key in stock", browser.text)

    # A run's first status may come long before its first frame.
    first = DiagnosticStatus(name="sensor_encryptor", hardware_id="/")
    statuses = probe.publisher(DiagnosticArray, "diagnostics", listeners=1)

    def is_a_new_run():
        statuses.publish(DiagnosticArray(status=[first]))
        return "Ended" not in browser.text

    until(is_a_new_run, "the next run")
    assert not any(len(browser.column(name)) for name in ("word0", "size", "position0"))

    stable = "{type: linear, continuous: true, A: [[-1]], B: [[1]]}"
    run = run_loop(bandwidth_bits=24, plant=stable, gain=-1, state_bounds=2)
    browser.shows("Running")
    until(lambda: len(browser.column("word0")) > 100, "two seconds of frames")
    assert np.isnan(browser.column("size")).all()
    assert browser.column("time", beside="word0")[0] == 0
    assert np.std(browser.column("word0")[-100:]) == pytest.approx(12**-0.5, rel=0.3)

    run.node("encrypted_controller").suspend()
    browser.shows(r"Holding\nencrypted_controller has gone silent")
    browser.shows(r"Missed steps: [\d,]{3}")
    assert "Round trip: " not in browser.text
    browser.picture("watch_holding")
    psutil.Process(watch.process.pid).suspend()
    warning = browser.driver.find_element("id", "silent")
    until(warning.is_displayed, "the page to say that it is old")
    psutil.Process(watch.process.pid).resume()
    until(lambda: not warning.is_displayed(), "the page to go on")
    loaded = browser.driver.execute_script("return performance.getEntriesByType('resource')")
    assert loaded
    assert all(entry["name"].startswith(browser.address.rpartition("/")[0]) for entry in loaded)
    assert watch.interrupt() == 0, watch.output


def test_it_finds_a_leader_and_its_follower_with_no_setting(browser, start, run_loop):
    needs("pinocchio", "mujoco")
    browser.open(start(qec_command("watch", "--port", 0)))
    run_loop(config=share_path("config/teleoperation.yaml"), simulator="mujoco", resume_within=60)
    browser.shows(r"Running(?s:.*)━ shoulder")
    until(lambda: np.nanmax(browser.column("reference1"), initial=0) > 0.6, "the leader to move")
    until(lambda: np.nanmax(browser.column("position1")) > 0.6, "the follower to follow")
    assert 0.005 < np.nanmedian(browser.column("distance")) < 0.2
    options = browser.driver.execute_script(
        "return [...Bokeh.documents[0].all_models].find(m => m.type == 'Select').options"
    )
    assert [name for name, _ in options] == ["/teleoperation", "/follower"]
    browser.picture("watch_teleoperation")


def test_names_from_topics_stay_text(browser, start, probe):
    from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
    from sensor_msgs.msg import JointState

    markup = "<img src=x onerror=alert(1)>$$x$$"
    browser.open(start(qec_command("watch", "--port", 0)))
    said = [KeyValue(key="problem", value=markup)]
    status = DiagnosticStatus(name="actuator_decryptor", hardware_id="/", values=said)
    states = probe.publisher(JointState, "joint_states")
    statuses = probe.publisher(DiagnosticArray, "diagnostics", listeners=1)

    def is_shown():
        states.publish(JointState(name=[markup, "time"], position=[1.0, 2.0]))
        statuses.publish(DiagnosticArray(status=[status]))
        return browser.text.count(markup) == 2 and len(browser.column("position1"))

    until(is_shown, "the names on the page")
    assert not browser.tags & {"IMG", "svg", "MJX-CONTAINER"}


def test_each_side_of_a_split_loop_shows_what_it_has(browser, start, run_loop, new_domain, probe):
    domain = new_domain()
    plant = json.dumps({"type": "arm", "load": [20]})
    run_loop(
        cipher="quantized", link_domain=domain, namespace="left", plant=plant, max_missed_steps=100
    )
    browser.open(start(qec_command("watch", "--port", 0)))
    browser.shows("the motion leaks")  # The sensor has told it the link's domain.
    browser.shows("Key in stock")

    far = ["namespace:=left", "role:=controller", f"link_domain:={domain}"]
    browser.open(start(qec_command("watch", "--port", 0, *far)))
    browser.shows(r"Round trip: \d")
    browser.shows("The estimate has no unit")
    assert len(browser.column("word0"))
    assert not len(browser.column("position0"))
    assert not re.search("Missed steps|Key in stock", browser.text)


def test_a_watcher_does_not_pass_for_the_controller(start, run_loop, probe, new_probe, new_domain):
    pytest.importorskip("bokeh")
    link = new_probe(domain := new_domain())
    start(qec_command("watch", "--port", 0, f"link_domain:={domain}")).wait_for("Ctrl-C")
    run_loop(role="robot", cipher="pad", link_domain=domain)
    until(lambda: link.node.count_subscribers("/state_ciphertext"), "the watcher")
    for _ in range(3):
        probe.wait_for_status("sensor_encryptor", "waiting for the controller")


def test_a_port_that_is_taken_is_refused(start):
    pytest.importorskip("bokeh")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        watch = start(qec_command("watch", "--port", taken.getsockname()[1]))
        assert watch.finish() == 2
    assert "can't be used" in watch.output


def test_nothing_is_served_without_the_token_in_the_address(start):
    pytest.importorskip("bokeh")
    watch = start(qec_command("watch", "--port", 0))
    watch.wait_for("Ctrl-C")
    port, token = re.search(r"http://127.0.0.1:(\d+)/(\S{20,})", watch.output).groups()

    def status(path):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
            connection.request("GET", path)
            return connection.getresponse().status

    assert status(f"/{token}") == 200
    assert {status(path) for path in ("/", "/ws", "/autoload.js", f"/{token[:-1]}")} == {404}
