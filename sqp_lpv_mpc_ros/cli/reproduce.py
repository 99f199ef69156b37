"""`reproduce`: the paper's tables and figures."""

from __future__ import annotations

import importlib
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from ..files.atomic import check_writable
from ..settings import unknown_name
from ..studies import paper
from .cluster_options import SchedulerOption, WorkersOption, started_workers
from .output import JsonFlag, emit, progress_bar

_KNOWN = (*paper.STUDIES, paper.FAIRNESS)
_Studies = Annotated[
    list[str] | None,
    typer.Argument(metavar=f"[{'|'.join(_KNOWN)}]...", help="By default, the first three."),
]
_Out = Annotated[Path, typer.Option(metavar="DIR", help="Where the tables and figures go.")]
_Quick = Annotated[bool, typer.Option("--quick", help="Fewer steps, laps and seeds.")]


def run(
    studies: _Studies = None,
    out: _Out = Path("reproduction"),
    quick: _Quick = False,
    workers: WorkersOption = None,
    as_json: JsonFlag = False,
    scheduler: SchedulerOption = None,
) -> None:
    """Run the paper's studies, and write each table and figure beside the paper's numbers."""
    names = list(dict.fromkeys(studies or paper.STUDIES))
    for name in names:
        if name not in _KNOWN:
            raise InputError(unknown_name("study", name, _KNOWN))
        check_writable(out / f"{name}.md")
    summary: dict[str, Any] = {}
    pages, files = [], []
    with started_workers(workers, scheduler) as cluster:
        for name in names:
            module = importlib.import_module(f"{paper.__name__}.{name}")
            journal = {"folder": out.expanduser()} if name == paper.FAIRNESS else {}
            with progress_bar(name) as progress:
                study = module.study(cluster.reporting(progress), quick=quick, **journal)
                files += study.write(out)
            summary.update(study.summary)
            pages.append(study.markdown())
    pages.append(f"Wrote {len(files)} files to {out}.")
    emit({**summary, "files": files}, "\n\n".join(pages), as_json=as_json)
