"""`sweep`: every combination of settings in a file, in lock step, on a cluster."""

from __future__ import annotations

import dataclasses
import time
from pathlib import Path
from typing import Annotated

import typer

from .cluster_options import SchedulerOption, WorkersOption, resumable, started_workers
from .output import JsonFlag, emit

_MOST_SHOWN = 40  # rows


def run(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A YAML file with a `grid`.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")] = Path("sweep"),
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Drive every combination in a file, and write a row for each run, a summary and plots.

    The same command resumes a sweep that was interrupted or whose grid has grown.
    """
    from ..studies.runs import is_clean, open_journal
    from ..studies.sweep import run_sweep, summarise
    from ..studies.sweep_file import read_sweep

    start, results = time.monotonic(), out.expanduser() / "results.csv"
    starting = started_workers(workers, scheduler)
    sweep = read_sweep(file)
    with open_journal(results.parent) as journal:
        with resumable("sweep", out) as progress, starting as cluster:
            rows = run_sweep(sweep, journal, cluster.reporting(progress), results)
        study = summarise(sweep, rows)
        files = [results, *study.write(results.parent)]
    counts = {
        "runs": len(rows),
        "driven": journal.driven,
        "finished": sum(row["finished"] for row in rows),
        "clean": sum(map(is_clean, rows)),
    }
    (table,) = study.tables
    lines = [dataclasses.replace(table, rows=table.rows[:_MOST_SHOWN]).markdown(), ""]
    if len(table.rows) > _MOST_SHOWN:
        lines.append(f"These are the first {_MOST_SHOWN} of {len(table.rows)} rows of summary.csv.")
    lines.append(
        "{runs} runs, of which {finished} finished and {clean} were clean; {driven} were driven "
        "now.".format(**counts)
    )
    lines.append(f"Wrote {results}, and the summary and plots beside it.")
    duration = time.monotonic() - start
    result = {**counts, "duration": duration, **study.summary, "files": files}
    emit(result, "\n".join(lines), as_json=as_json)
