"""The settings of the contouring controller."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ... import user_code
from ...errors import InputError
from ...learning.gp import SELECTIONS
from ...mpc.backends import BACKENDS
from ...settings import Settings, UserSettings, Value, setting, unknown_name
from ..track_and_car import TrackAndCarSettings
from ..traffic.settings import TrafficSettings
from .algorithm import ALGORITHM_BY_NAME, Algorithm

if TYPE_CHECKING:
    from .terms import Term

ALGORITHMS = tuple(ALGORITHM_BY_NAME)
DRIVERS = ("random", "full_throttle", "wall", "careful", "topic", "joystick")
TERM_PREFIX = "term."  # of the settings that a user's terms declare


def term_name(class_name: str) -> str:
    """A term's name among the settings: `KeepRight` has `term.keep_right`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", class_name).lower()


def _weight(default: float, meaning: str, lowest: float = 0.0) -> float:
    return setting(default, meaning, within=(lowest, 1e6), live=True)


def _limit(default: float, meaning: str, unit: str, within: tuple[float, float]) -> float:
    return setting(default, meaning, unit, within=within, live=True)


@dataclass(frozen=True)
class Weights(Settings):
    """The cost of one stage."""

    contouring: float = _weight(10.0, "On the squared distance from the centre line")
    lag: float = _weight(200.0, "On the squared gap between the car and its progress", 1e-3)
    slide: float = _weight(3.0, "On the squared sideways speed: keeps spins out of the plan")
    final_heading: float = _weight(
        10.0, "On the last stage's squared angle to the track: keeps dead ends out of the plan"
    )
    torque_rate: float = _weight(0.1, "On the squared torque rate", 1e-6)
    steer_rate: float = _weight(0.3, "On the squared steering rate", 1e-6)
    progress_rate: float = _weight(0.2, "On the squared progress rate", 1e-6)
    progress: float = _weight(2.5, "Reward for progress rate: higher is faster and bolder")
    slack_linear: float = _weight(500.0, "On exceeding the corridor or a velocity limit")
    slack_quadratic: float = _weight(100.0, "On the square of that excess", 1e-3)
    damping: tuple[float, ...] = setting(
        (0.0, 0.0, 1.0, 1.0, 1.0, 0.1, 1.0, 10.0, 0.0),
        "Levenberg-Marquardt weights on the step in x, y, yaw, vx, vy, yaw rate, torque, steer "
        "and progress: higher is calmer and slower to react",
        within=(0.0, 1e6),
        live=True,
    )


@dataclass(frozen=True)
class Limits(Settings):
    """Bounds on the plan. Those on velocities and the corridor are soft, the rest hard."""

    torque_min: float = _limit(0.0, "Lowest torque; below 0 the car may brake", "", (-1.0, 0.0))
    torque_max: float = _limit(1.0, "Highest torque", "", (0.01, 1.0))
    steer: float = _limit(0.3, "Largest steering angle", "rad", (0.01, 1.0))
    torque_rate: float = _limit(0.7, "Largest torque rate", "1/s", (0.01, 100.0))
    steer_rate: float = _limit(4.0, "Largest steering rate", "rad/s", (0.01, 100.0))
    progress_rate: float = _limit(10.0, "Largest progress rate", "m/s", (0.1, 200.0))
    vx_max: float = _limit(3.2, "Highest forward speed", "m/s", (0.1, 100.0))
    vy: float = _limit(2.0, "Largest sideways speed", "m/s", (0.01, 100.0))
    yaw_rate: float = _limit(4.0, "Largest yaw rate", "rad/s", (0.1, 100.0))
    track_margin: float = _limit(0.01, "Gap kept between the car and a border", "m", (0.0, 10.0))


@dataclass(frozen=True)
class LpvSettings(Settings):
    """How `lpv` and `gp_lpv` embed the model."""

    anchor: str = setting(
        "measured",
        "Where the Jacobians are integrated from; `previous` makes LPV equal to SQP",
        choices=("measured", "origin", "constant", "previous"),
        live=True,
    )
    frame: str = setting(
        "stage",
        "`stage` gives each anchor its stage's own pose and progress; `world` is the paper's form",
        choices=("stage", "world"),
        live=True,
    )
    constant: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0, 2.0, 0.0, 0.0, 0.3, 0.0, 0.0, 0.0, 0.0, 2.0),
        "The `constant` anchor: nine states, then three inputs",
        within=(-1e7, 1e7),
        live=True,
    )
    quadrature: str = setting(
        "gauss_legendre", "Quadrature rule", choices=("gauss_legendre", "rectangular"), live=True
    )
    nodes: int = setting(40, "Most nodes for the nominal model", within=(1, 200), live=True)
    gp_nodes: int = setting(20, "Most nodes for the residual model", within=(1, 200), live=True)
    tolerance: float = setting(
        0.01,
        "Error of the embedding, in each state's unit, at which a stage takes no more nodes; "
        "0 always takes `nodes` and `gp_nodes`, as the paper does",
        within=(0.0, 1.0),
        live=True,
    )
    guard: bool = setting(
        True,
        "Move the anchors towards the iterate after a bad step; false is the paper's method",
        live=True,
    )


@dataclass(frozen=True)
class GpSettings(Settings):
    """The residual model and the caution that its uncertainty buys."""

    file: str = setting("", "A GP file to start from; empty takes the shipped hyperparameters")
    model: str = setting(
        "", "Your own residual model in place of the GP, as `module:name` or `file.py:name`"
    )
    save_path: str = setting("gp.json", "Where the `save_gp` service writes", live=True)
    points: int = setting(50, "Most data points kept", within=(1, 500))
    selection: str = setting(
        "informative",
        "Which point makes room for a new one: the least informative, a random one or the oldest",
        choices=SELECTIONS,
        live=True,
    )
    learn: bool = setting(True, "Add data while driving; false freezes the model", live=True)
    reset: int = setting(0, "Any change forgets all data", within=(0, 2**31 - 1), live=True)
    caution: int = setting(
        200,
        "Samples over which a GP that knew little raises the top speed from half to full; "
        "0 never slows the car",
        within=(0, 100_000),
        live=True,
    )
    probability: float = setting(
        0.95, "With which each border is to be respected", within=(0.5, 0.9999), live=True
    )
    max_tightening: float = setting(
        0.5,
        "Largest share of the corridor that uncertainty may take",
        within=(0.0, 0.95),
        live=True,
    )


@dataclass(frozen=True)
class MpccSettings(TrackAndCarSettings):
    """Everything that the `mpcc` node can be told."""

    algorithm: str = setting("sqp", "The method", choices=ALGORITHMS, live=True)
    backend: str = setting("riccati", "What solves the QP", choices=BACKENDS)
    rate: float = setting(
        30.0, "Ticks and stages per second; raise `horizon` with it", "Hz", within=(5, 500)
    )
    horizon: int = setting(40, "Stages predicted", within=(5, 400))
    substeps: int = setting(
        3, "RK4 steps per stage; raised if the car needs more to be stable", within=(1, 50)
    )
    delay: float = setting(
        0.025, "Time from a tick until its command acts", "s", within=(0.0, 0.2), live=True
    )
    delay_error: float = setting(
        0.02,
        "By how much `delay` may be wrong; the corridor narrows with this and the speed",
        "s",
        within=(0.0, 0.2),
        live=True,
    )
    qp_tolerance: float = setting(1e-3, "Accuracy of each QP", within=(1e-10, 0.1))
    seed: int = setting(0, "Seed of the GP's random replacement", within=(0, 2**31 - 1))
    weights: Weights = Weights()
    limits: Limits = Limits()
    lpv: LpvSettings = LpvSettings()
    gp: GpSettings = GpSettings()
    terms: tuple[str, ...] = setting(
        (),
        "Your own cost terms and constraints, each as `module:name` or `file.py:name`; "
        "their settings become `term.NAME.SETTING`",
    )
    term: UserSettings = UserSettings()
    stop_torque: float = setting(
        0.8,
        "How hard the stop plan brakes; with 0 a car without brakes coasts, steered",
        within=(0.0, 1.0),
        live=True,
    )
    adapt: bool = setting(
        False,
        "Calibrate the car while it drives; the estimates replace the car file, `delay` and "
        "`delay_error`, and their uncertainty sets speed and margins",
        live=True,
    )
    slip_limit: float = setting(
        0.0,
        "Largest planned slip angle, as a share of that at a tyre's peak force; 0 sets no limit",
        within=(0.0, 10.0),
    )
    driver: str = setting(
        "",
        f"Who drives, behind the safety filter: {', '.join(DRIVERS)}, `module:name` or "
        "`file.py:name`; with none the controller races",
    )
    traffic: TrafficSettings = TrafficSettings()
    pose_travel: float = setting(
        1.0,
        "Car lengths that the car may travel between two poses of a slow mocap; 0 sets no limit",
        within=(0.0, 100.0),
        live=True,
    )

    def check(self) -> None:
        if self.driver and self.driver not in DRIVERS and ":" not in self.driver:
            raise InputError(f"{unknown_name('driver', self.driver, DRIVERS)}; or use FILE.py:NAME")
        if self.driver and self.terms:
            raise InputError("driver and terms are both set, but the safety filter checks no terms")
        if self.driver and (self.traffic.file or self.traffic.poses or self.traffic.cars):
            raise InputError(
                "driver and traffic are both set, but the safety filter sees only walls"
            )
        if self.gp.file and self.gp.model:
            raise InputError("gp.file and gp.model are both set; choose one residual model")
        names = _term_names(self.terms)
        for key in self.term.values():
            if key.partition(".")[0] not in names:
                listed = ", ".join(names) or "none"
                raise InputError(f"term.{key[:100]} belongs to no term; `terms` has {listed}")

    def load_terms(self) -> list[type[Term]]:
        """The classes that `terms` names. This runs the user's code."""
        from .terms import Term  # the terms import these settings

        classes = [user_code.load_class(name, Term) for name in self.terms]
        for name, found in zip(self.terms, classes, strict=True):
            if user_code.split(name)[1] != found.__name__:
                raise InputError(f"{name}: name the term by its class, {found.__name__}")
        return classes

    def with_user_code(self) -> MpccSettings:
        declared = {
            f"{term_name(term.__name__)}.{name}": declaration
            for term in self.load_terms()
            for name, declaration in term.declarations().items()
        }
        return dataclasses.replace(self, term=self.term.declaring(declared, TERM_PREFIX))

    def _replaced(self, values: Mapping[str, Value]) -> MpccSettings:
        """A term that leaves `terms` takes its settings along."""
        settings, terms = self, values.get("terms", self.terms)
        if terms != self.terms:
            names = _term_names(terms)  # type: ignore[arg-type]
            kept = tuple(item for item in self.term.stated if item[0].partition(".")[0] in names)
            settings = dataclasses.replace(self, term=UserSettings(kept))
        return Settings._replaced(settings, values)

    @property
    def choices(self) -> Algorithm:
        """The two choices that `algorithm` stands for."""
        return ALGORITHM_BY_NAME[self.algorithm]

    def without_delay(self) -> MpccSettings:
        """For a controller that gets the true state, and whose commands act at once."""
        return self.updated({"delay": 0.0, "delay_error": 0.0})

    @property
    def period(self) -> float:
        """Seconds between ticks, and between stages."""
        return 1.0 / self.rate


def _term_names(terms: tuple[str, ...]) -> list[str]:
    return [term_name(user_code.split(name)[1]) for name in terms]
