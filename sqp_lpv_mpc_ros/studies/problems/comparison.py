"""Solves each problem with this package, IPOPT and acados, and tabulates cost and time."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any

from ... import mpc
from ...errors import InputError, SetupError
from ...settings import unknown_name
from . import CASES, acados
from .case import Case, Run
from .ipopt import Ipopt

AGREEMENT = 1e-5  # the relative difference within which two costs are the same
_REPEATS, _LONG_RUN = 5, 200.0  # a run of more milliseconds than this is not repeated


def compare(
    names: Sequence[str] | None = None,
    *,
    peers: bool = True,
    progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """Each solver's run on the named problems, or all. `peers` adds acados."""
    names = names or list(CASES)
    for name in names:
        if name not in CASES:
            raise InputError(unknown_name("problem", name, CASES))
    note = "" if peers else "acados was left out"
    try:
        if peers:
            acados.require_acados()
    except SetupError as error:
        peers, note = False, str(error)
    problems = {}
    for done, name in enumerate(names):
        if progress:
            progress(done / len(names))
        problems[name] = _compare(CASES[name](), peers)
    return {"problems": problems, "note": note}


def _compare(case: Case, peers: bool) -> dict[str, Any]:
    solver, ipopt = mpc.Solver(case.problem), Ipopt(case.problem)

    def ours(**options: Any) -> Run:
        solver.reset(case.start, case.input)
        start = time.process_time()
        plan = solver.solve(case.start, **options)
        milliseconds = 1e3 * (time.process_time() - start)
        return Run(plan.status is mpc.Status.SOLVED, plan.cost, plan.iterations, milliseconds)

    runs = {"ipopt": _timed(lambda: ipopt.solve(case)), "sqp": _timed(ours)}
    # A problem may have several local minima. IPOPT, started at our plan, tells whether it is one.
    check = ipopt.solve(case, solver.result())
    runs["sqp_full_steps"] = ours(steps="full", max_iterations=100)
    solver.method = mpc.Lpv()
    runs |= {"lpv": _timed(ours), "lpv_full_steps": ours(steps="full", max_iterations=100)}
    settings = ""
    if peers:
        settings, runs["acados"] = _acados(case)
    difference = (runs["sqp"].cost - runs["ipopt"].cost) / abs(runs["ipopt"].cost)
    confirmed = check.solved and abs(check.cost - runs["sqp"].cost) <= AGREEMENT * abs(check.cost)
    return {
        "states": case.problem.sizes.states,
        "horizon": case.problem.horizon,
        "cost_difference": difference,
        "reaches_ipopt": runs["sqp"].solved and runs["ipopt"].solved and difference <= AGREEMENT,
        "confirmed_by_ipopt": confirmed,
        "acados_settings": settings,
        "runs": {name: run._asdict() for name, run in runs.items()},
    }


def _acados(case: Case) -> tuple[str, Run]:
    """The first of acados' settings that converges, from the quickest to the most careful."""
    for name, settings in acados.SETTINGS.items():
        if name == "Gauss-Newton" and case.problem.has_general_cost:
            continue
        peer = acados.Acados(case.problem, settings)
        if (run := _timed(lambda peer=peer: peer.solve(case))).solved:  # type: ignore[misc]
            return name, run
    return "", run


def _timed(solve: Callable[[], Run]) -> Run:
    """A run with the median time of several, after one that warms up."""
    solve()
    runs = [solve()]
    while len(runs) < _REPEATS and runs[0].milliseconds < _LONG_RUN:
        runs.append(solve())
    return runs[0]._replace(milliseconds=statistics.median(run.milliseconds for run in runs))


def comparison_text(result: dict[str, Any]) -> str:
    """The result of `compare` as a Markdown table: milliseconds, with iterations in brackets."""

    def cell(run: dict[str, Any] | None) -> str:
        if run is None or not run["solved"]:
            return "fails" if run else "-"
        return f"{run['milliseconds']:.{int(run['milliseconds'] < 10)}f} ({run['iterations']})"

    problems = result["problems"]
    lines = [
        "| Problem | States | Excess cost | SQP | IPOPT | acados | acados' settings | LPV-MPC |",
        "|---|--:|--:|--:|--:|--:|---|--:|",
    ]
    for name, row in problems.items():
        sqp, ipopt, peer, lpv = (
            cell(row["runs"].get(key)) for key in ("sqp", "ipopt", "acados", "lpv")
        )
        cells = (f"`{name}`", row["states"], f"{row['cost_difference']:+.0e}", sqp, ipopt, peer)
        lines.append(f"| {' | '.join(map(str, (*cells, row['acados_settings'] or '-', lpv)))} |")
    counts = ", ".join(
        f"{key} {sum(row['runs'][key]['solved'] for row in problems.values())}"
        for key in next(iter(problems.values()))["runs"]
    )
    lines += ["", "Times are in ms, with iterations in brackets."]
    lines += [f"Converged, of {len(problems)}: {counts}.", result["note"]]
    return "\n".join(lines).rstrip()
