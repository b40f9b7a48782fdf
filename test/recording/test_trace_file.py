"""A trace gives the same numbers however it was saved again, or a refusal with the line."""

import re

import numpy as np
import pytest

from qec_ros.control.description import SignalNames
from qec_ros.errors import InputError
from qec_ros.loop.trace import TraceWriter
from qec_ros.recording.report.figures import shown_columns
from qec_ros.recording.trace_file import TraceFile

TEXT = "step,time,x0,u0\n0,0.0,1.234,-30.25\n1,0.01,1.5e-05,1250.5\n2,0.02,-0.5,3.0\n"
ROWS = [[0, 0, 1.234, -30.25], [1, 0.01, 1.5e-5, 1250.5], [2, 0.02, -0.5, 3]]
GERMAN = TEXT.replace(",", ";").replace(".", ",")


def quoted(text, separator=","):
    return re.sub(f"[^{separator}\n]+", r'"\g<0>"', text)


def read(tmp_path, content):
    path = tmp_path / "trace.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return np.vstack(list(TraceFile(path, 1, 1).batches())).tolist()


SAVED = {
    "quotes": quoted(TEXT),
    "semicolons": TEXT.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas in quotes": quoted(GERMAN, ";").replace(";", ","),
    "tabs": TEXT.replace(",", "\t").replace("\n", "\r\n").encode(),
    "UTF-8 with a mark": TEXT.encode("utf-8-sig"),
    "an old Mac's line ends": TEXT.replace("\n", "\r"),
    "a title and empty rows": f"sep=;\nRun 3;;;\n;;;\n{GERMAN};;;\n",
    "an index and notes": "".join(f"7,{line},é\n" for line in TEXT.split()).encode(),
    "columns moved": re.sub(r"(.*),(.*)\n", r"\2,\1\n", TEXT),
    "capitals and spaces": TEXT.upper().replace(",", " , "),
    "a typesetter's minus": TEXT.replace("-", "\u2212"),
    "no last line end": TEXT.strip(),
    "a row cut off by a kill": TEXT + "3,0.03,1.2e",
}


@pytest.mark.parametrize("how", SAVED)
def test_a_trace_saved_again_gives_the_same_numbers(tmp_path, how):
    assert read(tmp_path, SAVED[how]) == ROWS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT.replace("1250.5", '"1,250"'), "line 3: u0 is '1,250', which is ambiguous"),
        (GERMAN.replace("1250,5", "1.250"), "line 3: u0 is '1.250', which is ambiguous"),
        (TEXT.replace(".", ","), "line 2: has 7 cells, and the header has 4; is a comma"),
        (TEXT.replace("1.234", "01.Feb"), "line 2: x0 is '01.Feb', which is not a finite number"),
        (TEXT.replace("-0.5", "#NUM!"), "line 4: x0 is '#NUM!'"),
        (TEXT.replace("-0.5", "inf"), "line 4: x0 is 'inf'"),
        (TEXT.replace(",1250.5", ""), "line 3: u0 is empty"),
        (TEXT.replace("0.02", "0.005"), "line 4: time goes back"),
        (TEXT.replace("x0", "x0,x1"), "would be step,time,x0,u0; line 1 has step,time,x0,x1,u0"),
        (b"PK\x03\x04\x14\x00", "is a workbook or an archive; save it as CSV"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused_with_its_line(tmp_path, content, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(tmp_path, content)


def test_names_stay_text_and_apart_and_row_numbers_are_no_signal(tmp_path):
    names = SignalNames(states=("=1+1", "level"), inputs=("level",))
    writer = TraceWriter(tmp_path / "trace.csv", 2, 1, names=names)
    for step in range(3):
        writer.add(step, step / 10, [0.5 * step, 2.0], [7.0 - 3 * step])
    writer.close()
    header, *rows = (tmp_path / "trace.csv").read_text().splitlines()
    assert header == "step,time,x0,x1,u0,'=1+1,level,level (input)"
    for title in ("", "Unnamed: 0"):
        lines = [f"{title},{header}", *(f"{n},{row}" for n, row in enumerate(rows))]
        (tmp_path / "pandas.csv").write_text("\n".join(lines))
        response, inputs = shown_columns(TraceFile(tmp_path / "pandas.csv", 2, 1))
        assert (list(response), list(inputs)) == (["=1+1", "level"], ["level (input)"])
