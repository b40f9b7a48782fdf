"""Headless Chromium, for the live page and the report."""

import os
import re
import shutil
import time

import numpy as np
import pytest
from harness import until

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


WIDTHS = "return [innerWidth, document.documentElement.scrollWidth]"
SCREENS = {"phone": (390, 844), "projector": (1920, 1080), "laptop": (1280, 800)}


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def open(self, watch):
        watch.wait_for("Ctrl-C")
        self.address = re.search(r"http://\S+", watch.output)[0]
        self.driver.get(self.address)
        self.shows("Waiting|Running|Holding")

    @property
    def tags(self):
        return {tag for tag, _ in self.driver.execute_script(ELEMENTS)}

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
        """See that it fits each screen. QEC_ROS_SCREENSHOTS may name a folder for pictures."""
        for screen, (width, height) in SCREENS.items():
            size = {"width": width, "height": height, "deviceScaleFactor": 1}
            self.driver.execute_cdp_cmd(
                "Emulation.setDeviceMetricsOverride", size | {"mobile": screen == "phone"}
            )
            until(
                lambda width=width: self.driver.execute_script(WIDTHS) == [width, width],
                lambda screen=screen: (
                    f"the page to fit a {screen}: {self.driver.execute_script(WIDTHS)}"
                ),
            )
            if folder := os.environ.get("QEC_ROS_SCREENSHOTS"):
                time.sleep(1)
                self.driver.save_screenshot(f"{folder}/{name}_{screen}.png")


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
    flags += " disable-component-update disable-sync disable-dev-shm-usage hide-scrollbars"
    for flag in [*flags.split(), f"user-data-dir={tmp_path / 'browser'}"]:
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(programs[1])) as driver:
        yield Browser(driver)
