"""The files that mocap systems and ROS tools write give the poses that they hold."""

import contextlib

import numpy as np
import pytest
from damage import damaged
from hypothesis import given, settings
from hypothesis import strategies as st
from log_files import EPOCH, columns_of, csv_text
from open_loop import weave
from scipy.spatial.transform import Rotation

from sqp_lpv_mpc_ros.analysis.logs import read_log
from sqp_lpv_mpc_ros.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
COLUMNS = columns_of(weave())
T, X, Y, YAW = map(COLUMNS.get, ("t", "x", "y", "yaw"))
T = T - T[0]
POSITION = np.column_stack((X, Y, 0.03 + 0 * X))
# The car leans, so that a wrong order of rotations shows.
ATTITUDE = Rotation.from_euler("ZYX", np.column_stack((YAW, 0.05 + 0 * T, 0.1 * np.sin(3 * T))))
Y_UP = Rotation.from_euler("x", -90, degrees=True)
POSITION_Y_UP, ATTITUDE_Y_UP = Y_UP.apply(POSITION), Y_UP * ATTITUDE * Y_UP.inv()
FRAMES = np.arange(len(T)) + 1


def rows(separator, *blocks):
    table = np.column_stack(blocks).tolist()
    cells = (["" if np.isnan(value) else f"{value:.8f}" for value in row] for row in table)
    return "".join(separator.join(row) + "\n" for row in cells)


def qtm(times=True, headings=True, bodies=("track", "car")):
    names = "\tY\tZ\tRoll\tPitch\tYaw\tResidual" + "".join(f"\tRot[{i}]" for i in range(9))
    matrix = ATTITUDE.as_matrix().transpose(0, 2, 1).reshape(-1, 9)
    car = np.column_stack((1e3 * POSITION, ATTITUDE.as_euler("XYZ", True), 0 * T + 0.4, matrix))
    blocks = [
        np.column_stack((car if name == "car" else car[:1] + 0 * car, np.nan * T))
        for name in bodies
    ]
    return (
        f"NO_OF_FRAMES\t{len(T)}\nNO_OF_CAMERAS\t8\nNO_OF_BODIES\t{len(bodies)}\nFREQUENCY\t100\n"
        "TIME_STAMP\t2025-01-01, 10:00:00.000\t1000.5\nDATA_INCLUDED\t6D\nEVENT\tgo\t12\t0.11\n"
        + "\t".join(("BODY_NAMES", *bodies))
        + "\n"
        + headings * (times * "Frame\tTime\t" + "".join(f"{b} X{names}\t\t" for b in bodies) + "\n")
        + rows("\t", *times * (FRAMES, T), *blocks)
    )


def motive(order="Quaternion", unit="Meters", factor=1.0, intrinsic=True, attitude=ATTITUDE_Y_UP):
    axes, rotation = "XYZW", attitude.as_quat()
    if order != "Quaternion":
        angles = attitude.as_euler(order if intrinsic else order.lower(), degrees=True)
        axes, rotation = "XYZ", angles[:, [order.index(axis) for axis in "XYZ"]]
    count = len(axes) + 4
    return (
        f"Format Version,1.23,Take Name,lap,Rotation Type,{order},Length Units,{unit}\n\n"
        f",Type{',Rigid Body' * count}{',Rigid Body Marker' * 3}\n"
        f",Name{',car' * count}{',car:Marker1' * 3}\n,ID{',1' * (count + 3)}\n"
        f",{',Rotation' * len(axes)}{',Position' * 3},Mean Marker Error{',Position' * 3}\n"
        f"Frame,Time (Seconds),{','.join(axes)},X,Y,Z,,X,Y,Z\n"
        + rows(",", FRAMES, T, rotation, factor * POSITION_Y_UP, 0 * T, POSITION + 1)
    )


def vicon(kind="", rotation=None, unit="rad"):
    rotation = ATTITUDE.as_rotvec() if rotation is None else rotation
    axes = [*["RX", "RY", "RZ", "RW"][: rotation.shape[1]], "TX", "TY", "TZ"]
    titles = "".join(f"Global Angle {kind}{b}:{b}" + "," * len(axes) for b in ("wand", "car"))
    units = [unit] * rotation.shape[1] + ["mm"] * 3
    return (
        f"Objects\n100\n,,{titles}\nFrame,Sub Frame,{','.join(2 * axes)}\n,,{','.join(2 * units)}\n"
        + rows(",", FRAMES, 0 * T, np.full((len(T), len(axes)), np.nan), rotation, 1e3 * POSITION)
    )


def pose_fields(prefix, separator, position=POSITION, attitude=ATTITUDE):
    names = [f"position/{axis}" for axis in "xyz"] + [f"orientation/{axis}" for axis in "xyzw"]
    values = np.column_stack((position, attitude.as_quat())).T
    return {prefix + n.replace("/", separator): v for n, v in zip(names, values, strict=True)}


def rostopic(*pose):
    stamps = np.round(T * 1e9).astype(np.int64) + round(EPOCH) * 10**9
    header = {"%time": stamps + 2_000_000, "field.header.stamp": stamps}
    frame = {"field.header.frame_id": ["world"] * len(T)}
    return csv_text(header | frame | pose_fields("field.pose.", ".", *pose))


def plotjuggler(clock=EPOCH):
    """A row for each message: two cars' poses, and commands that have no stamp."""
    topics = [
        {"__time": clock + T + 0.002, f"/{name}/pose/header/stamp": EPOCH + T}
        | pose_fields(f"/{name}/pose/pose/", "/", POSITION + shift)
        for name, shift in (("blue", 1.0), ("car", 0.0))
    ]
    for name, sign in (("blue", -1), ("car", 1)):
        commands = {f"/{name}/cmd/{key}": sign * COLUMNS[key] for key in ("torque", "steer")}
        topics.append({"__time": clock + T + 0.003, **commands})
    names = list(dict.fromkeys(name for topic in topics for name in topic))
    table = np.vstack([np.column_stack([t.get(n, np.nan * T) for n in names]) for t in topics])
    return ",".join(names) + "\n" + rows(",", table[np.argsort(table[:, 0], kind="stable")])


TUM = rows(" ", EPOCH + T, POSITION, ATTITUDE.as_quat())
EXPORTS = {
    "qtm": qtm(),
    "qtm without times": qtm(times=False, bodies=("car",)),
    "qtm without headings": qtm(headings=False),
    "qtm without either": qtm(times=False, headings=False),
    "qtm without its header": qtm().partition("\tcar\n")[2],
    "motive": motive(),
    "motive in millimetres": motive("XYZ", "Millimeters", 1e3),
    "motive in centimetres": motive("YZX", "Centimeters", 100),
    "vicon": vicon(),
    "vicon in degrees": vicon(rotation=ATTITUDE.as_rotvec(degrees=True), unit="deg"),
    "vicon quaternion": vicon("(Quaternion) ", ATTITUDE.as_quat(), ""),
    "vicon euler": vicon("(Euler XYZ) ", ATTITUDE.as_euler("XYZ")),
    "rostopic": rostopic(),
    "plotjuggler": plotjuggler(),
    "tum": TUM,
    "tum with comments": "# ground truth\n# timestamp tx ty tz qx qy qz qw\n" + TUM,
}


def read(tmp_path, content, **options):
    path = tmp_path / "take.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(path, **{"body": "car", **options})


def assert_poses(log, kept=slice(None)):
    times, x, y, yaw = log.poses.T
    errors = (times - times[0] - T[kept], x - X[kept], y - Y[kept], np.sin((yaw - YAW[kept]) / 2))
    assert np.abs(errors).max() < 2e-6


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_loads_with_the_name_of_its_body_alone(tmp_path, name):
    log = read(tmp_path, EXPORTS[name])
    assert_poses(log)
    assert log.warnings == []


@pytest.mark.parametrize("name", ["qtm", "qtm without times", "motive", "vicon"])
def test_an_export_that_a_spreadsheet_saved_again(tmp_path, name):
    text = EXPORTS[name].replace("\t" if "qtm" in name else ",", ";").replace(".", ",").upper()
    assert_poses(read(tmp_path, f"Fahrt 3\n\n{text}".replace("\n", ";;\r\n").encode("utf-16")))


@pytest.mark.parametrize(
    ("name", "hidden"),
    [("qtm", "\t0.0" * 33), ("qtm", "\tNULL" * 33), ("motive", "," * 11), ("vicon", "")],
)
def test_frames_without_the_body_are_a_hole(tmp_path, name, hidden):
    lines, mark = EXPORTS[name].splitlines(), "\t" if name == "qtm" else ","
    for row in range(200 - len(T), 230 - len(T)):
        lines[row] = mark.join(lines[row].split(mark)[:2]) + hidden
    assert_poses(read(tmp_path, "\n".join(lines)), np.r_[:200, 230 : len(T)])


@pytest.mark.parametrize("clock", [EPOCH, 0.0])
def test_plotjuggler_keeps_the_commands_of_the_body_on_the_clock_of_its_poses(tmp_path, clock):
    log = read(tmp_path, plotjuggler(clock))
    np.testing.assert_allclose(log.commands[:, 0] - EPOCH, T, atol=0.004)
    np.testing.assert_allclose(log.commands[:, 2], COLUMNS["steer"], atol=1e-7)


@pytest.mark.parametrize("intrinsic", [True, False])
def test_euler_angles_at_a_quarter_turn_where_their_convention_matters(tmp_path, intrinsic):
    turn = np.pi / 2 - YAW[200]
    attitude = Rotation.from_euler("y", turn) * ATTITUDE_Y_UP
    log = read(tmp_path, motive("XYZ", intrinsic=intrinsic, attitude=attitude))
    np.testing.assert_allclose(np.sin((log.poses[:, 3] - YAW - turn) / 2), 0.0, atol=1e-6)


def test_y_up_is_found_and_said(tmp_path):
    text = rostopic(POSITION_Y_UP, ATTITUDE_Y_UP)
    found, stated = read(tmp_path, text), read(tmp_path, text, up_axis="Y")
    assert_poses(found)
    assert_poses(stated)
    assert (len(found.warnings), stated.warnings) == (1, [])
    assert "as with --up-axis y" in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (qtm(), {"body": None}, r"several bodies \('track', 'car'\); name one with --body"),
        (vicon(), {"body": "cra"}, "unknown body 'cra'; the nearest is 'car'"),
        (plotjuggler(), {"body": None}, "could be x; .* or --body NAME"),
        (plotjuggler().replace("/car", "/red"), {}, "could be x"),
        (motive(), {"up_axis": "z"}, "seems to drive on a wall; use --up-axis y"),
        (motive(), {"up_axis": "up"}, "must be x, y or z"),
        (motive(unit="Feet"), {}, "unknown length unit 'feet'"),
        (motive().replace("Rigid Body,", "Marker,"), {}, "has no rigid body"),
        (qtm(times=False).replace("\t100\n", "\tEXT\n"), {}, "states no frame rate"),
        ("NO_OF_MARKERS\t2\n1\t2\t3\n", {}, "export 6D data instead"),
        (csv_text(COLUMNS), {"up_axis": "y"}, "the floor needs z"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_what_is_unclear_is_refused_with_the_remedy(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **options)


SAMPLES = ["".join(text.splitlines(True)[:24]).encode() for text in EXPORTS.values()]


@pytest.mark.slow
@settings(max_examples=150)
@given(st.one_of(map(damaged, SAMPLES)))
def test_a_damaged_export_is_refused_or_gives_finite_poses(tmp_path, content):
    with contextlib.suppress(InputError):
        assert np.isfinite(read(tmp_path, content).poses).all()
