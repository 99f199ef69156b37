import pytest
from track_files import DEMO_LENGTH, csv_text, demo_points, write


def test_a_track_is_described_with_what_was_mended(cli, tmp_path):
    path = write(tmp_path, csv_text(demo_points(400)[::-1].repeat(2, axis=0)))
    facts = cli("track", path, "--scale", 2, "--json").json
    assert facts["length"] == pytest.approx(2 * DEMO_LENGTH, rel=1e-3)
    assert facts["min_radius"] == pytest.approx(0.6, rel=0.03)
    assert (facts["min_width"], facts["max_width"]) == pytest.approx((0.92, 0.92))
    text = cli("track", path, "--width", 0.7).out
    for part in ("11.57 m long, 0.7 m wide, clockwise", "400 repeated", "narrowed the corridor"):
        assert part in text


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF")])
def test_a_plot_has_the_format_of_its_name_whatever_the_track_is_called(cli, tmp_path, name, start):
    path = write(tmp_path, csv_text(demo_points(200)), r"$\broken{$.csv")
    assert cli("track", path, "--plot", tmp_path / name).status == 0
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("options", "cause"),
    [((), "the track is open"), (("--scale", "nan"), "scale must be"), (("--width", 0), "width")],
)
def test_bad_input_exits_with_2_and_one_line(cli, tmp_path, options, cause):
    result = cli("track", write(tmp_path, csv_text(demo_points(200)[:120])), *options)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err


def test_a_plot_never_replaces_the_track(cli, tmp_path):
    text = csv_text(demo_points(200))
    path = write(tmp_path, text)
    assert cli("track", path, "--plot", path).status == 2
    assert path.read_text() == text
