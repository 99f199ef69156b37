import numpy as np
import pytest
from track_files import circle_points, csv_text, write


def test_the_lap_is_printed_traced_and_drawn(cli, tmp_path):
    trace, plot = tmp_path / "line.csv", tmp_path / "line.svg"
    result = cli("raceline", "--trace", trace, "--plot", plot, "--json")
    rows = np.genfromtxt(trace, delimiter=",", names=True)
    assert rows["t"][-1] == result.json["lap_time"]
    assert np.hypot(rows["vx"], rows["vy"]).max() == pytest.approx(result.json["max_speed"])
    assert f"demo: {result.json['lap_time']:.3f} s" in plot.read_text()


@pytest.mark.parametrize("option", ["--plot", "--trace"])
def test_an_output_never_replaces_the_track(cli, tmp_path, option):
    text = csv_text(circle_points(1.0))
    path = write(tmp_path, text)
    assert cli("raceline", "--track", path, option, path).status == 2
    assert path.read_text() == text
