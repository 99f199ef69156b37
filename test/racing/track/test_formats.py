"""Each layout gives the track that it describes, and no file gives a traceback."""

import json
import math

import numpy as np
import pytest
import yaml
from damage import damaged
from hypothesis import given, settings
from hypothesis import strategies as st
from track_files import DEMO_LENGTH, circle_points, csv_text, farthest_from_demo, write

from sqp_lpv_mpc_ros.errors import InputError, InputWarning
from sqp_lpv_mpc_ros.files.shipped import shipped_files
from sqp_lpv_mpc_ros.racing.track import load_track

# The published lap length and direction, and a width for the files that have none.
PUBLIC_TRACKS = {
    "crs/DEMO_TRACK.yaml": (11.57, 1, None),
    "crs/FREIBURG_FULL_TRACK.yaml": (13.28, -1, None),
    "orca/track.json": (17.84, 1, None),
    "acados/LMS_Track.txt": (8.71, -1, 0.24),
    "f1tenth/Oschersleben_centerline.csv": (260.7, -1, None),
    "f1tenth/Montreal_centerline.csv": (285.1, -1, None),
    "f1tenth/Spielberg_centerline.csv": (343.3, -1, None),
    "f1tenth/Spielberg_raceline.csv": (338.1, -1, 2.2),
    "tum/Norisring.csv": (2295.8, 1, None),
    "tum/Suzuka.csv": (5802.9, 0, None),
    "forzaeth/hangar_global_waypoints.json": (45.15, -1, None),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC_TRACKS)
def test_a_public_track_has_its_published_length_and_direction(shared_data, name):
    length, turns, width = PUBLIC_TRACKS[name]
    track = load_track(shared_data / "tracks" / name, width=width)
    assert track.length == pytest.approx(length, rel=1e-3)
    assert track.turning == turns * math.tau


def test_the_shipped_demo_is_the_track_of_crs(shared_data):
    track = load_track(shared_data / "tracks/crs/DEMO_TRACK.yaml")
    assert (track.min_width, track.max_width) == (0.46, 0.46)
    assert farthest_from_demo(track) < 0.002
    assert load_track("demo").length == pytest.approx(DEMO_LENGTH)


# A unit circle, counter-clockwise, with 0.1 m to the left and 0.3 m to the right.
POINTS = circle_points(1.0, 24).round(5)
X, Y = POINTS.T.tolist()
CSV = csv_text(POINTS, right=0.3, left=0.1)
GERMAN = CSV.upper().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
ORCA = {"X": X, "Y": Y}
for border, radius in {"i": 0.9, "o": 1.3}.items():
    ORCA[f"X_{border}"], ORCA[f"Y_{border}"] = (radius * POINTS.T).round(5).tolist()
WAYPOINTS = [{"x_m": x, "y_m": y, "d_right": 0.3, "d_left": 0.1} for x, y in POINTS.tolist()]
OWN_POINTS = {"X": X, "Y": Y}
for border, points in {"i": circle_points(0.9, 90), "o": circle_points(1.3, 130)[::-1]}.items():
    OWN_POINTS[f"X_{border}"], OWN_POINTS[f"Y_{border}"] = points.T.tolist()
LOPSIDED = {
    "f1tenth": CSV,
    "no header": CSV.partition("\n")[2],
    "left first": csv_text(POINTS, 0.1, 0.3, header="X,Y,Left,Right"),
    "millimetres": csv_text(1000 * POINTS, 300, 100, header="x (mm),y (mm),right [mm],left [mm]"),
    "row of units": csv_text(100 * POINTS, 30, 10, header="x,y,right,left\ncm,cm,cm,cm"),
    "borders with their own points": json.dumps(OWN_POINTS),
    "spreadsheet": f"Bahn: Süd;;;\r\n;;;\r\n{GERMAN};;;\r\n".encode("cp1252"),
    "unicode text": CSV.replace(",", "\t").encode("utf-16"),
    "orca": json.dumps(ORCA),
    "forzaeth": json.dumps({"centerline_waypoints": {"wpnts": WAYPOINTS}}),
}
CRS = {"track": {"xCoords": X * 2, "yCoords": Y * 2, "trackWidth": 0.5, "width_of_track": 0.4}}
EVEN = {
    "crs": yaml.safe_dump(CRS),
    "crs in flow style": yaml.safe_dump(CRS, default_flow_style=None).upper(),
    "one width": "x,y,width\n" + "".join(f"{x},{y},0.4\n" for x, y in POINTS),
    "segments": "width: 0.4\nstart: [1, 0, 90]\nsegments:\n  - {left: 360, radius: 1}\n",
}
ACADOS = "".join(f"{s * math.tau / 24:.4f} {x} {y} 0.0 1.0\n" for s, (x, y) in enumerate(POINTS))


@pytest.mark.parametrize("layout", [*LOPSIDED, *EVEN])
def test_a_layout_is_told_by_content_and_keeps_left_from_right(tmp_path, layout):
    track = load_track(write(tmp_path, {**LOPSIDED, **EVEN}[layout], "track.dat"))
    place = track.project(0.0, 0.95)
    sides = (0.1, 0.3) if layout in LOPSIDED else (0.2, 0.2)
    assert track.length == pytest.approx(math.tau, rel=1e-3)
    assert place == pytest.approx((math.tau / 4, 0.05, math.pi, *sides), abs=0.005)


YAW = np.arange(24) * math.tau / 24 + math.pi / 2
WITHOUT_WIDTHS = {
    "acados": ACADOS,
    "yaw and speed": csv_text(POINTS, YAW % math.tau + 1e-3, 1.5, header=""),
    "signed yaw and speed": csv_text(POINTS, np.angle(np.exp(1j * YAW)), 1.5, header=""),
    "speed and degrees": csv_text(POINTS, 1.5, np.degrees(YAW), header=""),
    "two rows": f"{','.join(map(str, X))}\n{','.join(map(str, Y))}\n",
    "two named rows": f"X;{';'.join(map(str, X))}\nY;{';'.join(map(str, Y))}".replace(".", ","),
}


def test_millimetres_without_a_unit_give_a_warning(tmp_path):
    path = write(tmp_path, csv_text(1000 * POINTS, 300, 100, header="x,y,right,left"))
    with pytest.warns(InputWarning, match="6283 m long and 400 m wide.*--scale 0.001"):
        load_track(path)
    assert load_track(path, scale=0.001).notes == ()


@pytest.mark.parametrize("layout", WITHOUT_WIDTHS)
def test_a_file_without_widths_asks_for_one(tmp_path, layout):
    path = write(tmp_path, WITHOUT_WIDTHS[layout])
    with pytest.raises(InputError, match="gives no width; name one with --width"):
        load_track(path)
    assert load_track(path, width=0.3).length == pytest.approx(math.tau, rel=1e-3)


@pytest.mark.parametrize("layout", ["crs", "segments"])
def test_scale_takes_every_length_and_width_then_replaces_the_widths(tmp_path, layout):
    path = write(tmp_path, EVEN[layout])
    scaled, widened = load_track(path, scale=3), load_track(path, scale=3, width=0.5)
    assert scaled.start_pose[0] == pytest.approx(3, rel=1e-3)
    assert scaled.length == pytest.approx(3 * math.tau, rel=1e-3)
    assert (scaled.min_width, widened.min_width) == pytest.approx((1.2, 0.5))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("x_m", "east"), "needs columns called x and y"),
        (CSV.replace("w_tr_left_m", "other"), "none for the other"),
        (CSV.replace("0.300000", "-0.3", 1), "line 2: a width is zero or negative"),
        (CSV.replace("0.965930", "", 1), "line 3: x or y is missing"),
        (csv_text(POINTS[::8]), "has 3 points"),
        (csv_text(1000 * POINTS), "check the units"),
        (json.dumps({**ORCA, "Y": Y[1:]}), "X has 24 values, but Y 23"),
        (json.dumps({**ORCA, "Y": [True] * 24}), "Y, point 1: True is not a number"),
        ("model_params:\n  m: 0.2\n", "is not a track"),
    ],
    ids=lambda text: text[-20:],
)
def test_a_faulty_file_is_refused_with_its_name_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"track\.csv.*{message}"):
        load_track(write(tmp_path, content))


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(InputError, match="the nearest is 'figure_eight'"):
        load_track("figure8")


SAMPLES = [CSV, ACADOS, LOPSIDED["orca"], LOPSIDED["forzaeth"], EVEN["crs"]]
SAMPLES.append(shipped_files("track")["demo"].read_text())


@pytest.mark.slow
@pytest.mark.filterwarnings("error", "ignore::sqp_lpv_mpc_ros.errors.InputWarning")
@settings(max_examples=400)
@given(st.one_of(damaged(text.encode()) for text in SAMPLES), st.sampled_from([None, 0.4]))
def test_a_damaged_file_gives_a_sound_track_or_a_message(tmp_path, content, width):
    path = write(tmp_path, content)
    try:
        track = load_track(path, width=width)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        samples = track.sample(np.linspace(0.0, track.length, 50))
        assert np.isfinite(samples).all()
        assert min(samples.left.min(), samples.right.min()) > 0
