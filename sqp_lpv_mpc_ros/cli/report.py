"""`report`: one page about one or several runs."""

from __future__ import annotations

import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from .log_options import BodyOption, MarkerOffsetOption, SignalOption, UpAxisOption, open_log
from .options import CarOption, ConfigOption, SetOption, TrackOption
from .output import JsonFlag, emit, progress_bar

if TYPE_CHECKING:
    from ..analysis.report import Drive

_MOST_RUNS = 8


def run(
    bags: Annotated[
        list[Path], typer.Argument(metavar="BAG...", help="Bags, traces or other labs' logs.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR|FILE.html", help="Where the page goes.")
    ] = Path(),
    optimal: Annotated[bool, typer.Option(help="Compute the optimal line.")] = True,
    track: TrackOption = None,
    car: CarOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    signals: SignalOption = None,
    marker_offset: MarkerOffsetOption = None,
    as_json: JsonFlag = False,
    up_axis: UpAxisOption = None,
    body: BodyOption = None,
) -> None:
    """Write an HTML page, with its figures and tables, about up to eight runs side by side.

    A bag of this package brings its own track, car and settings. The options that name them are
    for other logs.
    """
    from ..analysis.report import add_optimal_line, summary, write_report

    _check_count(len(bags))
    sources = {"track": track, "car": car, "file": config, "overrides": overrides}
    frame = {"up_axis": up_axis, "body": body}
    names, drives = _names(bags), []
    for path, name in zip(bags, names, strict=True):
        own = [] if signals or up_axis or body else _recorded(path, name)
        if own and (marker_offset or any(sources.values())):
            print(f"warning: {path}: its own track, car and settings are used", file=sys.stderr)
        drives += own or [_logged(path, name, signals, marker_offset, sources | frame)]
        _check_count(len(drives))
    for drive in drives if optimal else ():
        with progress_bar("Optimising the lap") as progress:
            add_optimal_line(drive, progress)
    page = _page_path(output.expanduser(), names)
    with progress_bar("Drawing") as progress:
        files = write_report(drives, page, progress)
    emit(
        {"page": page, "files": files, "runs": [summary(drive) for drive in drives]},
        f"Wrote {page}, with its figures and tables in {files[0].parent}",
        as_json=as_json,
    )


def _check_count(runs: int) -> None:
    if runs > _MOST_RUNS:
        raise InputError(f"a report holds at most {_MOST_RUNS} runs, and these are {runs}")


def _recorded(path: Path, name: str) -> list[Drive]:
    """The runs of our controller in a file, if it has any."""
    from ..analysis.report import recorded_drives
    from ..bags import is_bag, open_bag
    from ..bags.recording import CarRecording, recorded_cars

    drives: list[Drive] = []
    if is_bag(path):
        with progress_bar("Reading") as progress, open_bag(path) as bag:
            cars = recorded_cars(bag)
            for namespace in cars:
                label = f"{name} {namespace}" if len(cars) > 1 else name
                drives += recorded_drives(label, CarRecording(bag, namespace), progress)
        for warning in bag.warnings if drives else ():
            print(f"warning: {warning}", file=sys.stderr)
    return drives


def _logged(
    path: Path,
    name: str,
    signals: list[str] | None,
    marker_offset: str | None,
    sources: dict[str, Any],
) -> Drive:
    from ..analysis.report import logged_drive
    from ..config import Config

    log, config, car = open_log(path, signals, marker_offset, **sources)
    stated, default = config.mpcc, Config().mpcc
    track = stated.load_track() if sources["track"] or stated.track != default.track else None
    with progress_bar("Estimating") as progress:
        drive = logged_drive(name, log, car, track, config.estimator, progress)
    if sources["car"] or stated.car != default.car:
        drive.settings.append((0.0, stated))
        drive.notes.append("The limits are those of the car's settings, not the log's.")
    elif log.car is None:
        drive.notes.append(f"The car is taken to be {default.car}. Name another with --car.")
    return drive


def _names(paths: list[Path]) -> list[str]:
    """Short names that tell the files apart."""
    whole = [Path(os.path.abspath(path)) for path in paths]
    whole = [path.parent if path.name == "metadata.yaml" else path for path in whole]
    for names in (
        [path.name if path.is_dir() else path.stem for path in whole],
        [f"{path.parent.name}/{path.name}" for path in whole],
    ):
        if len(set(names)) == len(names):
            return names
    return [f"{path.name} ({number})" for number, path in enumerate(whole, 1)]


def _page_path(output: Path, names: list[str]) -> Path:
    if output.suffix.lower() in (".html", ".htm"):
        return output
    stem = re.sub(r"[^\w.+-]+", "_", "+".join(names))
    return output / f"{stem.encode()[:100].decode(errors='ignore').strip('._-')}_report.html"
