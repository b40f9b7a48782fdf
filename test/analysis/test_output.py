"""Files that the commands write."""

import resource

import pytest

from qec_ros.analysis import plots
from qec_ros.analysis.output import write_new
from qec_ros.errors import RunError


def test_a_file_that_cannot_be_finished_is_not_left_to_block_the_next_try(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**26, limits[1]))
    try:
        with pytest.raises(RunError, match="can't be written"):
            write_new(tmp_path / "plot.png", bytes(2**26 + 1))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    write_new(tmp_path / "plot.png", b"whole")
    assert (tmp_path / "plot.png").read_bytes() == b"whole"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("file_format", plots.FORMATS)
def test_a_name_in_any_script_is_drawn_with_no_missing_glyph(file_format):
    figure, (axes,) = plots.new_figure()
    axes.plot([0, 1], label=plots.as_text("角度 θ"))
    plots.label(axes, "time", "水位", legend=True)
    assert plots.render(figure, file_format)
    assert axes.get_ylabel() in ("水位", "[U+6C34][U+4F4D]")
