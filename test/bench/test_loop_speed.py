"""That the benchmark measures real, right loops. How fast they are is for it to say."""

import json

from harness import qec_command


def test_every_loop_answers_and_every_ratio_is_of_its_own_figures(start):
    bench = start(qec_command("bench", "--quick", "--json", "--only", "loop"))
    assert bench.finish(timeout=240) == 0, bench.output
    figures = json.loads(bench.output[bench.output.index("{") :])
    pace = figures["loop"]["pace"]
    assert list(pace) == ["stock", "floor", "plain", "quantized", "pad", "sealed"]
    assert all(0 < loop["median_ms"] <= loop["p99_ms"] for loop in pace.values())
    arm = figures["loop"]["whole_arm"]
    assert len(figures["targets"]) == 16 + 3 * bool(arm)
    assert arm is None or 0 <= arm["on_time_share"] <= arm["applied_share"] <= 1
    assert arm is None or arm["paced"]["answered_share"] > 0
    first = figures["targets"][0]
    assert first["ratio"] == pace["quantized"]["median_ms"] / pace["stock"]["median_ms"]
    for row in figures["targets"]:
        if row["what"].startswith("99th"):  # A quick run has too few steps to bound it.
            assert (row["interval"], row["verdict"]) == (None, "undecided")
        else:
            assert row["interval"]["low"] <= row["ratio"] <= row["interval"]["high"]
    assert [used["steps"] for used in figures["loop"]["memory"].values()] == [2000] * 3
    assert not bench.descendants()
