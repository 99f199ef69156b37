"""The traffic file: what it means, and what is refused."""

import pytest

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.racing.traffic import Obstacle
from sqp_lpv_mpc_ros.racing.traffic.files import Entrant, Layout, load_layout
from sqp_lpv_mpc_ros.sim.lockstep import simulate


def test_a_file_has_obstacles_and_both_kinds_of_opponent(tmp_path):
    (path := tmp_path / "traffic.yaml").write_text(
        "version: 1\nObstacles:\n  - {x: 1.45, y: 0, radius: 5e-2}\nopponents:\n"
        "  - {progress: 2.0, lateral: 0.06, speed: 1.5}\n"
        "  - {progress: 4.0, set: {mpcc: {limits.vx_max: 2.4}}}\n"
    )
    opponents = Entrant(2.0, 0.06, 1.5), Entrant(4.0, 0.0, None, {"mpcc.limits.vx_max": 2.4})
    assert load_layout(path) == Layout((Obstacle(1.45, 0.0, 0.05),), opponents)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version: 2", "only version 1"),
        ("obstacle: []", "the nearest is 'obstacles'"),
        ("obstacles: {x: 1}", "must be a list"),
        ("obstacles: [{x: 1, y: 2}]", "obstacle 1: radius is missing"),
        ("obstacles: [{x: 1, y: .nan, radius: 1}]", "y must be a finite number"),
        ("obstacles: [{x: 1, y: 2, radius: -1}]", "radius must be at least"),
        ("obstacles: [" + "{x: 1, y: 2, radius: 1}," * 101 + "]", "at most 100"),
        ("opponents: [{progress: 1, speed: 1, set: {}}]", "both speed"),
        ("opponents: [{progress: 1, set: {mpcc.vx_max: 1}}]", "opponent 1: unknown setting"),
        ("opponents: [{progress: 1, set: {mpcc.rate: 50}}]", "the same for all cars"),
        ("opponents: [{progress: 1, lateral: 3, speed: 1}]", "starts off the track"),
        ("opponents: [{progress: 0.1, speed: 1}]", "our car and opponent 1 overlap"),
    ],
    ids=lambda value: value[:30],
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, text, message):
    (path := tmp_path / "traffic.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        simulate(load_config(overrides=[f"mpcc.traffic.file={path}"]))
