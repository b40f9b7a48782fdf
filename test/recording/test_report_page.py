"""`qec report`: its figures against traffic whose faults are known, and its page."""

import json
import re
import tracemalloc
from html.parser import HTMLParser

import numpy as np
import pytest
from made_bags import (
    COMMANDS,
    DIAGNOSTICS,
    PAD,
    PUBLIC,
    START_NS,
    STATES,
    TURNAROUND_NS,
    loop_messages,
    make_run,
    status_bytes,
    step_of,
    topics,
    write_bag,
)

from qec_ros.recording.bags import frame_groups
from qec_ros.recording.bags.mcap_writer import Message
from qec_ros.recording.report.page import summary
from qec_ros.recording.series import Envelope

pytestmark = pytest.mark.slow

MARKUP = '<script>document.title="run"</script><img src=x onerror="alert(1)">'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def hostile_page(tmp_path_factory):
    """The page of a bag that has markup wherever a bag can have text."""
    from qec_ros.cli.main import main

    folder = tmp_path_factory.mktemp("hostile")
    values = dict.fromkeys(PUBLIC, MARKUP) | {"cipher": "quantized"}
    status = status_bytes(values, name=MARKUP, message=f"{MARKUP}\x1b[2J", level=1)
    frames = [m for m in loop_messages(100, folder / "<b>.csv") if m.topic != DIAGNOSTICS]
    messages = [Message(DIAGNOSTICS, START_NS, 0, status), *frames]
    bag = write_bag(folder / "<i>bag", messages, topics(f"/{MARKUP}"))
    words = ["report", bag, "--trace", folder / "<b>.csv", "--output", folder / "page.html"]
    assert main(list(map(str, words))) == 0
    return folder / "page.html"


@pytest.mark.parametrize("batch_bytes", [1 << 20, 2000])
def test_the_figures_match_the_faults_put_in(tmp_path, qec, monkeypatch, batch_bytes):
    monkeypatch.setattr(frame_groups, "_BATCH_BYTES", batch_bytes)
    messages = []
    for message in loop_messages(400):
        step, topic = step_of(message), message.topic
        if step in (50, 51, 52) or (topic, step) == (COMMANDS, 300):
            continue
        wobble = 1_000_000 * (step % 2)
        messages.append(message._replace(received_ns=message.received_ns + wobble))
        if (topic, step) == (STATES, 200):
            messages += [m._replace(received_ns=message.received_ns) for m in messages[1:5:2]]
    found = json.loads(qec("report", write_bag(tmp_path / "bag", messages), "--json")[1])
    state, command = found["links"].values()
    assert (state["frames"], state["lost"], state["repeated"]) == (399, 3, 2)
    assert (command["frames"], command["lost"], command["repeated"]) == (396, 4, 0)
    assert (found["unanswered"], found["loss"]) == (1, 4 / 400)
    assert state["rate"] == pytest.approx(396 / 3.991)
    assert state["jitter"] == pytest.approx(0.001, rel=0.01)
    assert state["payload_bits_per_second"] == pytest.approx(48 * state["rate"])
    assert state["message_bits_per_second"] == pytest.approx(94 * 8 * state["rate"])
    assert found["turnaround"]["median"] == pytest.approx(300e-6, rel=0.01)
    assert found["turnaround_by_senders"]["max"] == pytest.approx(200e-6)


def test_a_late_frame_and_a_restart_are_no_losses(tmp_path, qec):
    first = list(loop_messages(100))
    late = next(m for m in first if (m.topic, step_of(m)) == (STATES, 10))
    first[first.index(late)] = late._replace(received_ns=late.received_ns + 50_000_000)
    first.sort(key=lambda message: message.received_ns)
    bag = write_bag(tmp_path / "bag", [*first, *loop_messages(80, start_ns=START_NS + 10**10)])
    found = json.loads(qec("report", bag, "--json")[1])
    state = found["links"]["state"]
    assert (state["frames"], state["lost"], state["repeated"]) == (180, 0, 0)
    assert state["out_of_order"] == 1
    assert [session["frames"] for session in found["sessions"]] == [100, 80]
    assert state["rate"] == pytest.approx(100, rel=0.01)


def remote_run(folder, round_trip, said):
    """A bag that ends with the sensor's 700th frame. A `round_trip(step)` of None is a loss."""
    messages = []
    for message in loop_messages(700, said=said, cipher="plain"):
        if message.topic != COMMANDS:
            messages.append(message)
        elif seconds := round_trip(step_of(message)):
            came_ns = message.received_ns - TURNAROUND_NS + round(1e9 * seconds)
            if came_ns < START_NS + 6_990_500_000:
                messages.append(message._replace(received_ns=came_ns))
    return write_bag(folder, sorted(messages, key=lambda message: message.received_ns))


@pytest.mark.parametrize("said", [{"link_delay": "0.05"}, {"max_missed_steps": "10"}])
def test_a_healthy_run_at_40_ms_misses_no_step(tmp_path, qec, said):
    bag = remote_run(tmp_path / "bag", lambda step: 0.038 + 0.004 * (step % 2), said)
    found = json.loads(qec("report", bag, "--json")[1])
    assert (found["loss"], found["missed_steps"], found["steps"]) == (0, 0, 695)
    assert found["round_trip"]["mean"] == pytest.approx(0.04, rel=1e-3)
    assert found["jitter"] == pytest.approx(0.002, rel=1e-3)


@pytest.mark.parametrize("batch_bytes", [1 << 20, 2000])
def test_lost_and_late_commands_are_missed_steps(tmp_path, qec, monkeypatch, batch_bytes):
    def round_trip(step):
        return None if step % 20 == 3 else {100: 0.059, 200: 0.061, 300: 0.5}.get(step, 0.041)

    monkeypatch.setattr(frame_groups, "_BATCH_BYTES", batch_bytes)
    bag = remote_run(tmp_path / "bag", round_trip, {"link_delay": "0.05"})
    found = json.loads(qec("report", bag, "--json")[1])
    assert (found["loss"], found["late_steps"], found["missed_steps"]) == (35 / 695, 2, 37)
    assert found["round_trip"]["max"] == pytest.approx(0.5)


def test_a_first_command_that_is_overtaken_is_no_repeat(tmp_path, qec):
    bag = remote_run(tmp_path / "bag", lambda step: 0.02 if step else 0.045, {"link_delay": "0.05"})
    found = json.loads(qec("report", bag, "--json")[1])
    command = found["links"]["command"]
    assert (command["repeated"], command["out_of_order"], command["lost"]) == (0, 1, 0)
    assert (found["missed_steps"], found["round_trip"]["max"]) == (0, pytest.approx(0.045))


def test_stale_answers_and_a_dead_controller_are_no_healthy_run(tmp_path, qec):
    said = {"link_delay": "0", "max_missed_steps": "10"}
    slow = remote_run(tmp_path / "slow", lambda _: 0.085, said | {"delay_tolerance": "0.032"})
    assert json.loads(qec("report", slow, "--json")[1])["missed_steps"] == 691
    stale = remote_run(tmp_path / "stale", lambda _: 0.205, said)
    output = summary(json.loads(qec("report", stale, "--json")[1]))
    assert "Round trip: median 205 ms" in output
    assert "Loss: 0%. Missed steps: 679 of 679, 679 of them late." in output
    dead = remote_run(tmp_path / "dead", lambda step: step < 100 and 0.001, {})
    found = json.loads(qec("report", dead, "--json")[1])
    assert (found["loss"], found["missed_steps"]) == (599 / 699, None)


def test_another_runs_trace_is_refused_or_said_to_be_unchecked(tmp_path, qec):
    small = {"type": "arm", "initial_state": [0.1, 0, 0]}
    _, other = make_run(tmp_path / "other", 60, plant=small)
    bag, own = make_run(tmp_path / "bag", 60)
    assert qec("report", bag, "--trace", own, "--json")[::2] == (0, "")
    status, _, errors = qec("report", bag, "--trace", other, "--output", tmp_path / "page.html")
    assert (status, "does not fit the bag" in errors) == (2, True)
    assert not (tmp_path / "page.html").exists()
    for name, options in (("pad", PAD), ("mute", {"keep": lambda m: m.topic != DIAGNOSTICS})):
        bag, _ = make_run(tmp_path / name, 60, **options)
        status, _, errors = qec("report", bag, "--trace", other, "--json")
        assert (status, "can't be checked to be of this run" in errors) == (0, True)


def test_a_trace_need_fit_only_one_of_the_sessions(tmp_path, qec):
    first = loop_messages(40, tmp_path / "t.csv")
    second = loop_messages(
        90, start_ns=START_NS + 10**10, plant={"type": "arm", "initial_state": [0, 3, 0]}
    )
    bag = write_bag(tmp_path / "bag", [*first, *second])
    assert qec("report", bag, "--trace", tmp_path / "t.csv", "--json")[0] == 0


def test_text_from_a_bag_stays_text_and_the_page_loads_nothing(hostile_page):
    page = Page(hostile_page.read_text(encoding="utf-8"))
    assert not page.tags & {"script", "link", "iframe", "b", "i"}
    assert len(page.sources) == 5
    assert all(source.startswith("data:image/png;base64,") for source in page.sources)
    assert page.text.count(MARKUP) >= 5
    assert "\x1b" not in page.text
    assert "The response" in page.text


def test_a_real_browser_builds_no_element_from_a_bags_text(hostile_page, browser):
    browser.driver.get(hostile_page.as_uri())
    assert browser.driver.title == "Encrypted traffic in <i>bag"
    assert len(Page(browser.driver.page_source).sources) == 5
    browser.picture("report")


def page_of(qec, bag, *words):
    assert qec("report", bag, *words, "--output", bag.with_suffix(".html"))[0] == 0
    return Page(bag.with_suffix(".html").read_text(encoding="utf-8")).text


def test_the_page_opens_with_the_result_and_with_what_this_bag_leaks(tmp_path, qec):
    counts = {"frames": "250", "lost_steps": "0", "late_steps": "150", "ended": "finished"}
    last = status_bytes(counts | {"safe_share": "0.6"}, name="actuator_decryptor")
    messages = [*loop_messages(400), Message(DIAGNOSTICS, START_NS + 4 * 10**9, 0, last)]
    text = page_of(qec, write_bag(tmp_path / "bag", messages))
    order = "The run failed: .* 60% of the run.*Missed steps: 150 of 400.*state is not hidden"
    assert re.search(f"{order}.*The gain is not hidden.*The links", text, re.DOTALL)
    text = page_of(qec, make_run(tmp_path / "pad", 60, **PAD)[0])
    assert re.search("does not tell whether.*state is hidden.*gain is not hidden", text, re.DOTALL)


def test_a_clock_that_is_set_back_disorders_nothing(tmp_path, qec):
    messages = [
        m._replace(received_ns=m.received_ns - 5 * 10**9 * (step_of(m) >= 600))
        for m in loop_messages(800)
        if m.topic != DIAGNOSTICS
    ]
    found = json.loads(qec("report", write_bag(tmp_path / "bag", messages), "--json")[1])
    assert [link["out_of_order"] for link in found["links"].values()] == [0, 0]
    assert (found["loss"], found["duration"]) == (0, pytest.approx(8, abs=0.03))


def test_any_number_of_warnings_is_totalled_by_cause(tmp_path, qec):
    said = [
        Message(
            DIAGNOSTICS, START_NS + n * 10**9, 0, status_bytes({"stale": str(3 * n)}, "actuator")
        )
        for n in range(1, 501)
    ]
    bag = write_bag(tmp_path / "bag", [*loop_messages(20), *said])
    (event,) = json.loads(qec("report", bag, "--json")[1])["events"]
    assert (event["count"], event["time"], event["last_time"]) == (1500, 1, 500)
    assert "A message was too old to useactuator1,500" in page_of(qec, bag)


@pytest.mark.filterwarnings("error:Glyph", "error::RuntimeWarning")
@pytest.mark.parametrize(
    ("options", "text"),
    [
        (PAD, "fill the range evenly"),
        ({"cipher": "plain", "steps": 1}, "encrypts nothing"),
        ({"cipher": "ideal", "keep": lambda m: m.topic == COMMANDS}, "no state frame together"),
    ],
)
def test_other_ciphers_one_frame_or_one_link_still_give_a_page(tmp_path, qec, options, text):
    bag, _ = make_run(tmp_path / "bag", **{"steps": 60} | options)
    assert qec("report", bag, "--output", tmp_path / "page.html")[0] == 0
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert text in page.text
    assert "The response" not in page.text


def test_an_existing_page_and_a_bad_trace_are_refused(tmp_path, qec):
    bag, trace = make_run(tmp_path / "bag", 20)
    good = trace.read_text()
    assert "never overwritten" in qec("report", bag, "--output", trace)[2]
    assert trace.read_text() == good
    header = good.partition("\n")[0]
    for text in ("step,time,x0,u0\n0,0,1,1\n", f"{header}\n", f"{header}\n0,0,nan,0,0,0\n", "\0"):
        trace.write_text(text)
        status, _, errors = qec("report", bag, "--trace", trace, "--output", tmp_path / "p.html")
        assert (status, errors[:13]) == (2, "qec: --trace:")
    assert not (tmp_path / "p.html").exists()


def test_a_long_plot_keeps_its_spikes():
    envelope = Envelope(1, most=50)
    values = np.zeros(100_000)
    values[[7, 54_321, -1]] = 3, -5, 4
    for part in np.array_split(np.arange(len(values)), 77):
        envelope.add(part, values[part])
    times, line = envelope.line(0)
    assert set(line) == {0, 3, -5, 4}
    assert len(envelope.times) <= 50
    assert abs(times[line.argmin()] - 54_321) < 5000


@pytest.mark.parametrize("command", ["report", "audit"])
def test_memory_does_not_grow_with_the_bag(tmp_path, qec, monkeypatch, command):
    monkeypatch.setattr(frame_groups, "_BATCH_BYTES", 20_000)
    monkeypatch.setattr("qec_ros.recording.bags.mcap_writer._CHUNK_BYTES", 50_000)
    monkeypatch.setattr("qec_ros.recording.audit.listener._NUMBERS_AT_ONCE", 1)
    monkeypatch.setattr("qec_ros.recording.trace_file._BATCH_NUMBERS", 3000)
    runs = [make_run(tmp_path / f"bag{n}", n, cipher="plain") for n in (20, 2100, 8400)]
    peaks = []
    for bag, trace in runs:
        tracemalloc.start()
        status = qec(command, bag, "--trace", trace, "--json")[0]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert status == 0
    assert peaks[2] - peaks[1] < 30 * 6300, "a frame is 112 bytes, so next to none may be kept"
