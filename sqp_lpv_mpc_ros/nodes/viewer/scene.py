"""What the page shows. The node's thread stores messages, and the server's turns them into JSON."""

from __future__ import annotations

import json
import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterable
from typing import Any

from ...errors import RunError
from ...racing.controller.algorithm import GP_ALGORITHMS
from ...racing.controller.settings import ALGORITHMS, MpccSettings
from ...racing.estimate import Quality
from ...racing.track import Track
from ...racing.traffic import Obstacle
from ..messages.convert import to_seconds
from .settings import TUNABLE

_KEPT_TICKS = 300
_BORDER_POINTS = 1500
_ATTENTION = 3.0  # s after its last request for which a page counts as open
_SHOWN_SETTINGS = ("algorithm", "adapt", "gp.points", "gp.learn", "gp.model", *TUNABLE)
_SAFETY_STATES = ("disarmed", "driving", "stopped")


def _finite(value: float) -> float | None:
    """JSON has no NaN, and a tenth of a millimetre is fine enough."""
    return round(float(value), 4) if math.isfinite(value) else None


def _all_finite(values: Iterable[float]) -> list[float | None]:
    return list(map(_finite, values))


class Scene:
    """The newest of everything, and the last few seconds of ticks."""

    def __init__(self, namespace: str) -> None:
        self._namespace = namespace
        self._lock = threading.Lock()
        self._setup: dict[str, Any] = {}
        self._newest: dict[str, tuple[float, Any]] = {}
        self._nodes: dict[str, tuple[float, Any]] = {}
        self._settings: dict[str, Any] = {}
        self._ticks: deque[Any] = deque(maxlen=_KEPT_TICKS)
        self._intervened: deque[tuple[str, int]] = deque(maxlen=_KEPT_TICKS)
        self._count = 0
        self._asked = -math.inf
        self.set_up(None, None)

    @property
    def is_watched(self) -> bool:
        """Whether a page has asked for data lately."""
        return time.monotonic() - self._asked < _ATTENTION

    def set_up(self, track: Track | None, car_width: float | None) -> None:
        """Start afresh, for a controller that has just started."""
        declarations = MpccSettings.declarations()
        setup = {
            "id": uuid.uuid4().hex,
            "namespace": self._namespace,
            "algorithms": ALGORITHMS,
            "tunable": [
                {"name": name, "label": label, "meaning": item.meaning, "unit": item.unit}
                for name, label in TUNABLE.items()
                for item in [declarations[name]]
            ],
            "track": track and _outline(track),
            "car_width": car_width,
        }
        with self._lock:
            self._setup = setup
            self._newest.pop("traffic", None)
            self._ticks.clear()

    def keep(self, kind: str, message: Any) -> None:
        """Store the newest `status`, `prediction`, `safety`, `laps`, `battery` or `adaptation`."""
        with self._lock:
            self._newest[kind] = time.monotonic(), message
            if kind == "status":
                self._ticks.append(message)
                self._count += 1

    def keep_intervention(self, message: Any) -> None:
        """Store what the safety filter did, and the ticks in which it changed a command."""
        self.keep("intervention", message)
        if message.reason:
            with self._lock:
                self._intervened.append((message.run, message.tick))

    def keep_settings(self, message: Any) -> None:
        """Store a node's settings, if it is the controller."""
        if message.node == "mpcc":
            values = json.loads(message.settings)
            self._settings = {name: values.get(name) for name in _SHOWN_SETTINGS}

    def keep_diagnostics(self, message: Any) -> None:
        """Store the health of this car's other nodes."""
        for status in message.status:
            name = status.name.rpartition("/")[2]
            if status.hardware_id == self._namespace and name != "viewer":
                with self._lock:
                    self._nodes[name] = time.monotonic(), status

    def forget_streams(self) -> None:
        """Drop what arrives only while a page is open, so that the next starts with no old data."""
        with self._lock:
            self._ticks.clear()
            self._nodes.clear()
            self._newest = {kind: kept for kind, kept in self._newest.items() if kind == "laps"}

    def obstacles(self) -> tuple[Obstacle, ...]:
        """The obstacles that the controller knows. Raises `RunError` unless that is up to date."""
        heard, _ = self._newest.get("status", (-math.inf, None))
        if time.monotonic() - heard > _ATTENTION:
            raise RunError("nothing is heard from the controller")
        _, traffic = self._newest.get("traffic", (0.0, None))
        return tuple(Obstacle(it.x, it.y, it.radius) for it in traffic.obstacles) if traffic else ()

    def setup(self) -> dict[str, Any]:
        """What stays the same while the controller runs."""
        return self._setup

    def state(self, after: int) -> dict[str, Any]:
        """The present, with the ticks that followed the `cursor` of an earlier answer."""
        self._asked = time.monotonic()
        with self._lock:
            newest, nodes = dict(self._newest), dict(self._nodes)
            ticks, count, setup = list(self._ticks), self._count, self._setup["id"]
            intervened = set(self._intervened)
        ticks = ticks[max(len(ticks) - (count - after), 0) :]
        now = time.monotonic()
        state = {
            "setup": setup,
            "cursor": count,
            "ticks": [_tick(tick, (tick.run, tick.tick) in intervened) for tick in ticks],
            "settings": self._settings,
            "nodes": {
                name: {"age": now - at, **_health(item)} for name, (at, item) in nodes.items()
            },
        }
        for kind, (at, message) in newest.items():
            state[kind] = {"age": now - at, **_DESCRIPTIONS[kind](message)}
        return state


def _outline(track: Track) -> dict[str, Any]:
    left, right = (border.round(4).tolist() for border in track.borders(_BORDER_POINTS))
    return {"name": track.name, "length": track.length, "left": left, "right": right}


def _tick(status: Any, intervened: bool) -> dict[str, Any]:
    car = status.state
    seen = status.has_state and car.quality < Quality.LOST
    pose = _all_finite((car.x, car.y, car.yaw, math.hypot(car.vx, car.vy)))
    errors = zip(status.residual, status.residual_mean, status.residual_std, strict=True)
    inside = sum(bool(abs(value - mean) <= 2 * std) for value, mean, std in errors)
    judged = status.has_residual and status.algorithm in GP_ALGORITHMS
    return {
        "pose": pose if seen and None not in pose else None,
        "ms": _finite(1e3 * (status.feedback_time + status.preparation_time)),
        "in_band": inside / len(status.residual) if judged else None,
        "intervened": intervened,
    }


def _status(status: Any) -> dict[str, Any]:
    pose_age = to_seconds(status.header.stamp) - to_seconds(status.state.pose_stamp)
    return {
        "algorithm": status.algorithm,
        "qp": status.status,
        "deadline_ms": _finite(1e3 * status.period),
        "missed_deadlines": status.missed_deadlines,
        "gp_points": status.gp_points,
        "pose_age_ms": _finite(1e3 * pose_age) if status.has_state else None,
    }


def _prediction(plan: Any) -> dict[str, Any]:
    stages = map(_all_finite, zip(plan.x, plan.y, plan.yaw, plan.backoff, strict=False))
    return {"stages": [stage for stage in stages if None not in stage]}


def _safety(safety: Any) -> dict[str, Any]:
    state = _SAFETY_STATES[min(safety.state, len(_SAFETY_STATES) - 1)]
    return {"state": state, "reason": safety.reason, "blocker": safety.blocker}


def _laps(laps: Any) -> dict[str, Any]:
    times: dict[str, list[float]] = {}
    for algorithm, lap_time in zip(laps.algorithms, laps.lap_times, strict=False):
        times.setdefault(algorithm, []).append(lap_time)
    rows = [[name, len(own), *_all_finite((own[-1], min(own)))] for name, own in times.items()]
    return {"rows": rows, "wall_contacts": laps.wall_contacts}


def _adaptation(adaptation: Any) -> dict[str, Any]:
    found = adaptation.calibration
    rows = zip(found.names, found.values, found.deviations, strict=False)
    return {
        "tick": adaptation.tick,
        "estimates": [row for row in rows if math.isfinite(row[1] + row[2])],
        "learning": found.learning,
        "speed_limit": _finite(adaptation.speed_limit),
        "margin": _finite(adaptation.margin),
    }


def _intervention(item: Any) -> dict[str, Any]:
    return {
        "reason": item.reason,
        "count": item.count,
        "proposed": _all_finite((item.proposed_torque, item.proposed_steer)),
        "sent": _all_finite((item.torque, item.steer)),
    }


def _traffic(traffic: Any) -> dict[str, Any]:
    def whole(rows: Iterable[Iterable[float]]) -> list[Any]:
        return [row for row in map(_all_finite, rows) if None not in row]

    forecasts = [
        {
            "name": item.name,
            "decision": item.decision,
            "lost": item.lost,
            "path": whole(zip(item.x, item.y, item.deviation, strict=False)),
        }
        for item in traffic.forecasts
    ]
    lost = {item.name: item.lost for item in traffic.forecasts}
    return {
        "obstacles": whole((item.x, item.y, item.radius) for item in traffic.obstacles),
        "cars": [
            {"pose": pose, "lost": lost[seen.name]}
            for seen in traffic.sightings
            if seen.name in lost  # or it is off the track, or forgotten
            for pose in whole([(seen.x, seen.y, seen.yaw)])
        ],
        "forecasts": forecasts,
        "standings": list(zip(traffic.standings, _all_finite(traffic.laps), strict=False)),
        **{name: getattr(traffic, name) for name in ("waiting", "collisions", "overtakes")},
    }


def _health(status: Any) -> dict[str, Any]:
    values = {item.key: item.value for item in status.values}
    return {"level": ord(status.level), "message": status.message, "values": values}


_DESCRIPTIONS = {
    "status": _status,
    "prediction": _prediction,
    "safety": _safety,
    "laps": _laps,
    "traffic": _traffic,
    "adaptation": _adaptation,
    "intervention": _intervention,
    "battery": lambda battery: {"voltage": _finite(battery.voltage)},
}
