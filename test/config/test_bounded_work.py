"""Input that would take much time or memory is refused for its size."""

import pytest

from qec_ros import InputError, load_loop

XACRO = '<robot name="a" xmlns:xacro="http://www.ros.org/wiki/xacro">{}</robot>'


def load_urdf(file, text):
    file.write_text(text)
    return load_loop(plant={"type": "external", "urdf": str(file)})


def test_nested_macros(tmp_path):
    pytest.importorskip("xacro")
    macros = '<xacro:macro name="m0"><a/></xacro:macro>' + "".join(
        f'<xacro:macro name="m{n + 1}">{f"<xacro:m{n}/>" * 10}</xacro:macro>' for n in range(6)
    )
    with pytest.raises(InputError, match="its macros make more than the limit"):
        load_urdf(tmp_path / "a.xacro", XACRO.format(macros + "<xacro:m6/>"))


def test_a_large_include(tmp_path):
    pytest.importorskip("xacro")
    (tmp_path / "large.xacro").write_text(XACRO.format(" " * 17 * 2**20))
    with pytest.raises(InputError, match="larger than the limit"):
        load_urdf(tmp_path / "a.xacro", XACRO.format('<xacro:include filename="large.xacro"/>'))


def test_millions_of_elements(tmp_path):
    with pytest.raises(InputError, match="limit of 100,000 XML tags"):
        load_urdf(tmp_path / "a.urdf", f"<robot>{'<a/>' * 4_000_000}</robot>")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"trace: &a {'x' * 10**6}\ngain: [{'*a,' * 2000}]", "with its aliases"),
        (f"gain: [{'1,' * 2_000_000}]", "limit of 500,000 values"),
        (f"gain: {'1 ' * 2_000_000}", "limit of 500,000 values"),
        ("rate: 100000\nlink_delay: 60", "the limit is 60,000"),
    ],
    ids=["aliases", "a list", "a list as text", "a delay"],
)
def test_a_loop_file(text, cause, tmp_path):
    (tmp_path / "loop.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_loop(config=tmp_path / "loop.yaml")
