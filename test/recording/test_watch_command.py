"""`qec watch` beside a real loop, in headless Chromium."""

import contextlib
import http.client
import json
import os
import re
import shutil
import socket

import numpy as np
import psutil
import pytest
from harness import qec_command, until

COLUMN = """
const sources = Bokeh.documents[0].all_models
const source = [...sources].find(m => m.type == "ColumnDataSource" && arguments[0] in m.data)
return source ? Array.from(source.data[arguments[1]], v => isNaN(v) ? null : v) : null
"""
ELEMENTS = """
const all = root => [...root.querySelectorAll("*")].flatMap(
    element => [element, ...(element.shadowRoot ? all(element.shadowRoot) : [])])
return all(document).map(each => [each.tagName, each.children.length ? "" : each.textContent])
"""


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def open(self, watch):
        watch.wait_for("Ctrl-C")
        self.address = re.search(r"http://\S+", watch.output)[0]
        self.driver.get(self.address)
        self.shows("Round trip")

    @property
    def text(self):
        elements = self.driver.execute_script(ELEMENTS)
        return "\n".join(text for tag, text in elements if tag == "DIV" and text)

    def shows(self, pattern):
        return until(lambda: re.search(pattern, self.text), lambda: f"{pattern} in {self.text}")

    def column(self, name, beside=None):
        values = self.driver.execute_script(COLUMN, beside or name, name)
        return None if values is None else np.array(values, dtype=float)

    def picture(self, name):
        """Keep a screenshot where QEC_ROS_SCREENSHOTS names a folder."""
        if folder := os.environ.get("QEC_ROS_SCREENSHOTS"):
            self.driver.save_screenshot(f"{folder}/{name}.png")


@pytest.fixture
def browser(tmp_path):
    pytest.importorskip("bokeh")
    webdriver = pytest.importorskip("selenium.webdriver")
    programs = [shutil.which(name) for name in ("chromium", "chromedriver")]
    if not all(programs):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = programs[0]
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync disable-dev-shm-usage window-size=1200,820"
    for flag in [*flags.split(), f"user-data-dir={tmp_path / 'browser'}"]:
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(programs[1])) as driver:
        yield Browser(driver)


def test_the_page_shows_the_leak_and_then_noise_and_loads_nothing_from_outside(
    browser, start, run_loop
):
    watch = start(qec_command("watch", "--port", 0))
    browser.open(watch)
    browser.shows("Waiting for a loop")
    listening = [c.laddr.ip for c in psutil.Process(watch.process.pid).net_connections("tcp")]
    assert set(listening) == {"127.0.0.1"}

    run = run_loop(
        cipher="quantized", duration=5, plant="{type: arm, load: 20}", max_missed_steps=100
    )
    browser.shows(r"The quantized loop is running")
    browser.shows(r"Rejected answers: 0 .* Key in stock: \d")
    browser.shows("Mode: running")
    until(lambda: len(browser.column("size")) > 150, "three seconds of frames")
    browser.picture("watch_paper")
    assert np.nanmedian(browser.column("size")[-50:]) == pytest.approx(
        np.nanmedian(browser.column("error")[-50:]), rel=0.3
    )
    run.finish()
    browser.shows("has stopped")
    first_run_ended = browser.column("time", beside="word0").max()

    run = run_loop(bandwidth_bits=24, max_missed_steps=100)
    browser.shows("The sealed loop is running")
    until(lambda: len(browser.column("size")) > 100, "two seconds of frames")
    assert np.isnan(browser.column("size")).all()
    for plotted in ("position0", "word0", "size", "milliseconds"):
        assert browser.column("time", beside=plotted).min() > first_run_ended
    assert np.std(browser.column("word0")[-100:]) == pytest.approx(12**-0.5, rel=0.3)
    run.node("encrypted_controller").suspend()
    browser.shows(r"Mode: holding \(no good command")
    browser.shows(r"Loss: [1-9]\d")

    loaded = browser.driver.execute_script("return performance.getEntriesByType('resource')")
    assert loaded
    assert all(entry["name"].startswith(browser.address.rpartition("/")[0]) for entry in loaded)
    assert watch.interrupt() == 0, watch.output


def test_names_from_topics_stay_text(browser, start, probe):
    from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
    from sensor_msgs.msg import JointState

    markup = "<img src=x onerror=alert(1)>$$x$$"
    browser.open(start(qec_command("watch", "--port", 0)))
    said = [KeyValue(key="mode", value="holding"), KeyValue(key="cause", value=markup)]
    status = DiagnosticStatus(name="actuator_decryptor", hardware_id="/", values=said)
    states = probe.publisher(JointState, "joint_states", listeners=1)
    statuses = probe.publisher(DiagnosticArray, "diagnostics", listeners=1)

    def is_shown():
        states.publish(JointState(name=[markup, "time"], position=[1.0, 2.0]))
        statuses.publish(DiagnosticArray(status=[status]))
        return markup in browser.text and len(browser.column("position1"))

    until(is_shown, "the names on the page")
    labels = browser.driver.execute_script(
        "return [...Bokeh.documents[0].all_models].filter(m => m.type == 'LegendItem')"
        ".map(m => m.label?.value)"
    )
    assert {markup, "time"} <= set(labels)
    tags = {tag for tag, _ in browser.driver.execute_script(ELEMENTS)}
    assert not tags & {"IMG", "svg", "MJX-CONTAINER"}


def test_each_side_of_a_split_loop_shows_what_it_has(browser, start, run_loop, new_domain, probe):
    domain = new_domain()
    plant = json.dumps({"type": "arm", "load": [20]})
    run_loop(
        cipher="quantized", link_domain=domain, namespace="left", plant=plant, max_missed_steps=100
    )
    browser.open(start(qec_command("watch", "--port", 0, "namespace:=left")))
    browser.shows("The quantized loop is running")  # The sensor has told it the link's domain.
    browser.shows("Key in stock")

    far = ["namespace:=left", "role:=controller", f"link_domain:={domain}"]
    browser.open(start(qec_command("watch", "--port", 0, *far)))
    browser.shows(r"Round trip: \d")
    browser.shows("The estimate has no unit")
    assert len(browser.column("word0"))
    assert browser.column("position0") is None
    assert not re.search("Mode|Key in stock", browser.text)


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
