"""The benchmark's results as Markdown tables, which also read well in a terminal."""

from __future__ import annotations

import statistics
from collections.abc import Iterable, Sequence
from typing import Any

_PHASES = ("preparation", "feedback", "tick")
_PEER_PHASES = {"solve": "`solve()` alone", "tick": "whole tick"}


def comparison_text(result: dict[str, Any]) -> str:
    """What `compare` found."""
    runs = [
        (name, *(_spread(run, phase) for phase in _PHASES), _tail(run), _lap(run), _faults(run))
        for name, run in result["runs"].items()
    ]
    header = ("ms: median / p99 / max", *_PHASES, "p99 / median", "lap, s", "contacts, failed QPs")
    ratios = [
        (
            f"{ratio['ours']} against {ratio['peer']}, {_PEER_PHASES[ratio['peer_phase']]}",
            f"{result['runs'][ratio['peer']][ratio['peer_phase'] + '_ms']['median']:.2f}",
            f"{ratio['speed_up']:.1f}",
            _verdict(ratio["speed_up"], ratio["target"]),
            f"{100 * ratio['lap_difference']:+.1f} %",
        )
        for ratio in result["ratios"]
    ]
    ratio_header = ("our whole tick", "peer's ms", "times as fast", "target", "our lap time")
    return _report(result, _table(header, runs), _table(ratio_header, ratios))


def growth_text(result: dict[str, Any]) -> str:
    """What `growth` found."""
    tables = []
    for setting in dict.fromkeys(run["setting"] for run in result["runs"].values()):
        runs = [run for run in result["runs"].values() if run["setting"] == setting]
        sizes: dict[int, dict[str, str]] = {}
        for run in runs:
            sizes.setdefault(run["size"], {})[run["algorithm"]] = _growth_cell(run)
        algorithms = [*dict.fromkeys(run["algorithm"] for run in runs)]
        rows = [
            (str(size), *(cells.get(a, "-") for a in algorithms)) for size, cells in sizes.items()
        ]
        tables.append(_table((f"{setting}: median / p99 ms (lap, s)", *algorithms), rows))
    return _report(result, *tables)


def _growth_cell(run: dict[str, Any]) -> str:
    if run["failure"]:
        return "did not finish"
    return f"{run['tick_ms']['median']:.2f} / {run['tick_ms']['p99']:.2f} ({_lap(run)})"


def _spread(run: dict[str, Any], phase: str) -> str:
    return " / ".join(f"{value:.2f}" for value in run.get(f"{phase}_ms", {}).values()) or "-"


def _tail(run: dict[str, Any]) -> str:
    return f"{run['tick_ms']['p99'] / run['tick_ms']['median']:.1f}" if run["ticks"] else "-"


def _lap(run: dict[str, Any]) -> str:
    if run["failure"]:
        return "did not finish"
    beside = f" ({100 * run['lap_difference']:+.2f} %)" if "lap_difference" in run else ""
    return f"{statistics.fmean(run['lap_times']):.3f}{beside}"


def _faults(run: dict[str, Any]) -> str:
    return f"{run['wall_contacts']}, {run['solver_failures']}"


def _verdict(speed_up: float, target: float | None) -> str:
    return "" if target is None else f"{target:g}: {'met' if speed_up >= target else 'MISSED'}"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return ""
    first, *others = (max(map(len, column)) for column in zip(header, *rows, strict=True))

    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join([cells[0].ljust(first), *map(str.rjust, cells[1:], others)])} |"

    rule = ["-" * first, *("-" * (width - 1) + ":" for width in others)]
    return "\n".join(map(line, (header, rule, *rows)))


def _report(result: dict[str, Any], *tables: str) -> str:
    reasons: dict[str, list[str]] = {}
    for name, reason in result["skipped"].items():
        reasons.setdefault(reason, []).append(name)
    skipped = "\n".join(f"Skipped {'; '.join(names)}: {why}" for why, names in reasons.items())
    setting = "\n".join(_pairs(result[part].items()) for part in ("problem", "machine"))
    return "\n\n".join(filter(None, (setting, *tables, skipped)))


def _pairs(items: Iterable[tuple[str, object]]) -> str:
    return ", ".join(f"{name} {value}" for name, value in items)
