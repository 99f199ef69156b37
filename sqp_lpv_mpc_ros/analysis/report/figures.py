"""The report's figures. Each function gives None if no run has anything to show in it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...racing.controller.settings import Limits
from ..plotting import draw_speed_line, draw_track
from .drive import BAND, KKT, VELOCITIES, Drive
from .panels import (
    ACCENT,
    ALARM,
    INK,
    MUTED,
    add_legend,
    colour_of,
    curve,
    extremes,
    grid,
    limit,
    time_grid,
    with_holes,
)

_Bounds = Callable[[Limits], tuple[float, ...]]
_STATES: dict[str, tuple[str, _Bounds]] = {
    "vx": ("vx (m/s)", lambda limits: (limits.vx_max,)),
    "vy": ("vy (m/s)", lambda limits: (-limits.vy, limits.vy)),
    "yaw_rate": ("yaw rate (rad/s)", lambda limits: (-limits.yaw_rate, limits.yaw_rate)),
    "clearance": ("to the wall (m)", lambda limits: (limits.track_margin,)),
}
_INPUTS: dict[str, tuple[str, _Bounds]] = {
    "torque": ("torque", lambda limits: (limits.torque_min, limits.torque_max)),
    "steer": ("steer (rad)", lambda limits: (-limits.steer, limits.steer)),
    "torque_rate": ("torque rate (1/s)", lambda limits: (-limits.torque_rate, limits.torque_rate)),
    "steer_rate": ("steer rate (rad/s)", lambda limits: (-limits.steer_rate, limits.steer_rate)),
}
_EVENT_STYLES = {
    "switch": ("D", ACCENT),
    "setting": ("o", MUTED),
    "safety": ("s", INK),
    "fault": ("^", ALARM),
    "contact": ("X", ALARM),
}
_KKT_COLOURS = (INK, ACCENT, "#e8590c", "#2f9e44")
_MARKERS = {"sqp": "o", "lpv": "s", "gp_sqp": "^", "gp_lpv": "D"}
_MOST_VECTOR_PIECES = 5000  # a longer line would make a PDF slow to open
_SMALLEST_RESIDUAL = 1e-12


def line(drives: Sequence[Drive]) -> Figure | None:
    """The driven line by speed, with the walls, the optimal line and the contacts."""
    if not _any_has(drives, "x"):
        return None
    figure, columns = grid(drives, 1, {1: 4.2, 2: 2.7}.get(len(drives), 2.7))
    speeds = [np.hypot(drive.series["vx"], drive.series["vy"]) for drive in drives]
    fastest = max(np.max(speed, initial=0.1, where=np.isfinite(speed)) for speed in speeds)
    for drive, speed, (axes,) in zip(drives, speeds, columns, strict=True):
        x, y = with_holes(drive.series["t"], drive.series["x"]), drive.series["y"]
        if drive.track:
            draw_track(axes, drive.track)
        last = drive is drives[-1]
        drawn = draw_speed_line(axes, x, y, speed, speed_range=(0.0, fastest), colour_bar=last)
        drawn.set_rasterized(len(x) > _MOST_VECTOR_PIECES)
        drawn.set_linewidth(1.4)
        if best := drive.optimal:
            axes.plot(
                best.x, best.y, "--", color=ALARM, linewidth=1, zorder=4, label="optimal line"
            )
        if touches := [drive.sample_at(time) for time in drive.contacts]:
            axes.plot(x[touches], y[touches], "X", color=ALARM, zorder=5, label="wall contact")
        axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    return add_legend(figure)


def laps(drives: Sequence[Drive]) -> Figure | None:
    """Lap times by algorithm, against the optimal lap."""
    if not any(drive.laps for drive in drives):
        return None
    figure, columns = grid(drives, 1, 2.2, sharey="row")
    for drive, (axes,) in zip(drives, columns, strict=True):
        for algorithm in dict.fromkeys(lap.algorithm for lap in drive.laps):
            own = [(lap.number, lap.duration) for lap in drive.laps if lap.algorithm == algorithm]
            marker = _MARKERS.get(algorithm, "o")
            axes.plot(
                *np.transpose(own),
                marker,
                markersize=5,
                color=colour_of(algorithm),
                label=algorithm,
            )
        touched = [(lap.number, lap.duration) for lap in drive.laps if drive.contacts_in(lap)]
        if touched:
            ring = {"markersize": 12, "fillstyle": "none", "color": ALARM}
            axes.plot(*np.transpose(touched), "o", label="with a wall contact", **ring)
        if drive.optimal:
            best = drive.optimal.lap_time
            axes.axhline(best, color=ALARM, linestyle="--", linewidth=1, label="optimal lap")
        if drive.laps:
            axes.set_xlim(drive.laps[0].number - 0.5, drive.laps[-1].number + 0.5)
        axes.set(xlabel="lap", ymargin=0.15)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    columns[0, 0].set_ylabel("lap time (s)")
    return add_legend(figure)


def states(drives: Sequence[Drive]) -> Figure | None:
    """Velocities and the distance to the wall, against their limits."""
    return _against_limits(drives, _STATES)


def inputs(drives: Sequence[Drive]) -> Figure | None:
    """Torque, steering and their rates, against their limits."""
    return _against_limits(drives, _INPUTS)


def solver(drives: Sequence[Drive]) -> Figure | None:
    """Solve times against the deadline, and KKT residuals."""
    if not _any_has(drives, "feedback_ms"):
        return None
    figure, columns = time_grid(drives, ("solve time (ms)", "KKT residuals"), 2.0)
    for drive, (times, residuals) in columns:
        if not drive.algorithms:
            continue
        series = drive.series
        curve(times, drive, series["feedback_ms"] + series["preparation_ms"], MUTED, "whole tick")
        curve(times, drive, series["feedback_ms"], "#7048e8", "feedback")
        limit(times, [0.0], [series["period_ms"][0]], "deadline")
        for name, colour in zip(KKT, _KKT_COLOURS, strict=True):
            values = np.maximum(series[f"kkt_{name}"], _SMALLEST_RESIDUAL)
            curve(residuals, drive, values, colour, name)
        if _any_has([drive], "kkt_dynamics"):
            residuals.set_yscale("log")
    return add_legend(figure)


def prediction(drives: Sequence[Drive]) -> Figure | None:
    """The nominal model's error, and what the GP predicted it to be."""
    if not _any_has(drives, "residual_vx"):
        return None
    labels = [f"{name.replace('_', ' ')} ({unit})" for name, unit in VELOCITIES.items()]
    figure, columns = time_grid(drives, labels, 1.6)
    for drive, column in columns:
        for name, axes in zip(VELOCITIES, column, strict=True) if drive.algorithms else ():
            series = drive.series
            curve(axes, drive, series[f"residual_{name}"], INK, "error of the nominal model")
            reach = BAND * series[f"residual_std_{name}"]
            mean = np.where(reach > 0, series[f"residual_mean_{name}"], np.nan)
            if np.isfinite(mean).any():
                curve(axes, drive, mean, ACCENT, "predicted by the GP")
                times, low, _ = extremes(series["t"], mean - reach)
                high = extremes(series["t"], mean + reach)[2]
                axes.fill_between(
                    times, low, high, color=ACCENT, alpha=0.2, lw=0, label="95 % band"
                )
    for name, axes in zip(VELOCITIES, figure.axes[:: len(drives)], strict=True):
        largest = 1.1 * max(_largest_error(drive, name) for drive in drives)
        axes.set_ylim(-largest, largest)
    return add_legend(figure)


def _largest_error(drive: Drive, name: str) -> float:
    """What the plot must show. The band of a GP without data would dwarf all the rest."""
    if not _any_has([drive], f"residual_{name}"):
        return _SMALLEST_RESIDUAL
    band = BAND * np.nanmedian(drive.series[f"residual_std_{name}"])
    return max(_SMALLEST_RESIDUAL, np.nanmax(abs(drive.series[f"residual_{name}"])), 1.5 * band)


def timeline(drives: Sequence[Drive]) -> Figure | None:
    """Who drove when, and the events."""
    if not any(drive.events or any(drive.algorithms) for drive in drives):
        return None
    figure, columns = time_grid(drives, [""], 1.6)
    for drive, (axes,) in columns:
        for row, (kind, (marker, colour)) in enumerate(_EVENT_STYLES.items()):
            times = [event.time for event in drive.events if event.kind == kind]
            axes.scatter(times, [row] * len(times), marker=marker, color=colour, zorder=3)
        axes.set_yticks(range(len(_EVENT_STYLES)), _EVENT_STYLES)
        axes.set_ylim(len(_EVENT_STYLES) - 0.5, -0.5)
        last = max([axes.get_xlim()[1], *(event.time for event in drive.events)])
        axes.set_xlim(-0.02 * last, 1.02 * last)
    return add_legend(figure)


def _any_has(drives: Sequence[Drive], name: str) -> bool:
    return any(name in drive.series and np.isfinite(drive.series[name]).any() for drive in drives)


def _against_limits(
    drives: Sequence[Drive], rows: Mapping[str, tuple[str, _Bounds]]
) -> Figure | None:
    names = [name for name in rows if _any_has(drives, name)]
    if not names:
        return None
    figure, columns = time_grid(drives, [rows[name][0] for name in names])
    for drive, column in columns:
        times = [time for time, _ in drive.settings]
        for name, axes in zip(names, column, strict=True):
            if name in drive.series:
                curve(axes, drive, drive.series[name])
            bounds = [rows[name][1](settings.limits) for _, settings in drive.settings]
            for values in zip(*bounds, strict=True):
                limit(axes, times, values, "limit")
    return add_legend(figure)
