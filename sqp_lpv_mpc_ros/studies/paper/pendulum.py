"""Section IV-A: how SQP and LPV (1) to (5) converge on the cart-pendulum."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import mpc
from ...arrays import Array
from ..cluster import Workers
from ..results import Column, Study, Table
from . import cart_pendulum, figures
from .cart_pendulum import FORCE_LIMIT, HANGING, OURS, STATE_LIMITS, Pendulum
from .published import TABLE_2

_LABELS = {
    "sqp": "SQP",
    **{f"lpv{rule}": f"LPV ({rule})" for rule in range(1, 6)},
    "lpv5_cold": "LPV (5), common start",
}
_QUADRATURE = mpc.Rectangular(20)
_TOLERANCE = 1e-6
_FULL_STEPS: dict[str, Any] = {"steps": "full", "max_iterations": 100}  # the paper's iteration
_FIRST_ITERATIONS = 10
_STEPS, _QUICK_STEPS = 80, 10
_PENDULUMS = {"ours": OURS, "acados example": Pendulum(1.0, 0.1, 0.8)}
_COUNTED = ("sqp", "lpv1", "lpv2", "lpv3")
# The test, its tolerance, and whether the last iteration counts, which only confirms convergence.
_STOPPING_RULES = {
    "step below 1e-6": ("scheduling", 1e-6, True),
    "the same, last not counted": ("scheduling", 1e-6, False),
    "step below 1e-3": ("scheduling", 1e-3, True),
    "KKT residual below 1e-6": ("kkt", 1e-6, True),
}


@dataclass(frozen=True)
class _Outcome:
    """`residuals` has a row for each iteration at the first step; the rest, one for each step."""

    residuals: Array
    iterations: Array
    converged: Array
    infeasibility: Array
    excess_cost: Array
    angles: Array
    preparation_ms: float
    feedback_ms: float


def study(workers: Workers, *, quick: bool) -> Study:
    """Figures 1 and 2, Table II, and how good the plans are at convergence."""
    jobs = [(name, _QUICK_STEPS if quick else _STEPS) for name in _LABELS]
    outcomes = dict(zip(_LABELS, workers.map(_run, jobs), strict=True))
    methods = {name: _numbers(outcome) for name, outcome in outcomes.items()}
    labelled = {_LABELS[name]: outcome for name, outcome in outcomes.items()}
    names = list(_PENDULUMS)[: 1 if quick else None]
    counts = workers.map(_iteration_counts, [(name, jobs[0][1]) for name in names])
    by_rule = dict(zip(names, counts, strict=True))
    return Study(
        "pendulum",
        {
            "mean_iterations": {name: methods[name]["mean_iterations"] for name in TABLE_2},
            "pendulum": methods,
            "iterations_by_rule": by_rule,
        },
        [_table_2(methods), _quality_table(methods), _rules_table(by_rule)],
        {
            "figure_1": figures.residuals({key: run.residuals for key, run in labelled.items()}),
            "figure_2": figures.iterations({key: run.iterations for key, run in labelled.items()}),
        },
    )


def _method(name: str) -> mpc.Sqp | mpc.Lpv:
    """Rule (5) gets its anchors at each step, from `_anchor_at_the_optimum`."""
    random = np.random.default_rng(0)
    anchors: dict[str, mpc.Anchor] = {
        "lpv1": mpc.OriginAnchor(),
        "lpv2": mpc.ConstantAnchor(
            random.uniform(-STATE_LIMITS, STATE_LIMITS), random.uniform(-FORCE_LIMIT, FORCE_LIMIT)
        ),
        "lpv3": mpc.MeasuredAnchor(),
        "lpv4": mpc.IterateAnchor(),
    }
    return mpc.Lpv(anchors[name], _QUADRATURE) if name in anchors else mpc.Sqp()


def _anchor_at_the_optimum(solver: mpc.Solver, state: Array, *, start_there: bool) -> None:
    states, inputs = solver.states.copy(), solver.inputs.copy()
    solver.method = mpc.Sqp()
    optimum = solver.solve(state, until="scheduling", tolerance=1e-10, **_FULL_STEPS)
    solver.method = mpc.Lpv(mpc.TrajectoryAnchor(optimum.states, optimum.inputs), _QUADRATURE)
    if not start_there:
        solver.reset(states, inputs)


def _run(name: str, steps: int) -> _Outcome:
    solver = mpc.Solver(cart_pendulum.problem(), _method(name))

    def begin_step(state: Array) -> None:
        if name.startswith("lpv5"):
            _anchor_at_the_optimum(solver, state, start_there=name == "lpv5")

    solver.reset(HANGING)
    begin_step(HANGING)
    residuals = [solver.step(HANGING).kkt for _ in range(_FIRST_ITERATIONS)]

    solver.reset(HANGING)
    state, plans = HANGING, []
    for _ in range(steps):
        begin_step(state)
        plans.append(solver.solve(state, until="scheduling", tolerance=_TOLERANCE, **_FULL_STEPS))
        state = cart_pendulum.advance(state, solver.inputs[0])
        solver.shift()

    iterations = np.array([plan.iterations for plan in plans])
    converged = [plan for plan in plans if plan.status is mpc.Status.SOLVED]
    return _Outcome(
        np.array(residuals),
        iterations,
        np.array([plan.status is mpc.Status.SOLVED for plan in plans]),
        np.array([cart_pendulum.infeasibility(plan) for plan in converged]),
        np.array([plan.cost / cart_pendulum.optimal_cost(plan) - 1 for plan in converged]),
        np.array([plan.states[0, 2] for plan in plans]),
        1e3 * sum(plan.preparation_time for plan in plans) / iterations.sum(),
        1e3 * sum(plan.feedback_time for plan in plans) / iterations.sum(),
    )


def _iteration_counts(name: str, steps: int) -> dict[str, dict[str, float]]:
    """The mean iterations for each step, by stopping rule and method, on one pendulum."""
    pendulum = _PENDULUMS[name]
    solver = mpc.Solver(cart_pendulum.problem(pendulum), mpc.Sqp())

    @functools.cache
    def roll_out(method: str, until: Any, tolerance: float) -> Array:
        solver.method = _method(method)
        solver.reset(state := HANGING)
        counts = []
        for _ in range(steps):
            counts.append(
                solver.solve(state, until=until, tolerance=tolerance, **_FULL_STEPS).iterations
            )
            state = cart_pendulum.advance(state, solver.inputs[0], pendulum)
            solver.shift()
        return np.array(counts)

    return {
        rule: {
            method: float(np.maximum(roll_out(method, until, tolerance) - (not last), 1).mean())
            for method in (_COUNTED[:1] if until == "kkt" else _COUNTED)  # LPV never meets that one
        }
        for rule, (until, tolerance, last) in _STOPPING_RULES.items()
    }


def _rules_table(by_rule: dict[str, dict[str, dict[str, float]]]) -> Table:
    rows: list[list[Any]] = [
        [name, rule, *map(counts.get, _COUNTED)]
        for name, rules in by_rule.items()
        for rule, counts in rules.items()
    ]
    rows.append(["the paper's", "step below 1e-6", *(TABLE_2[name][2] for name in _COUNTED)])
    return Table(
        "pendulum_iterations",
        "Iterations for each step, by pendulum and stopping rule.",
        [
            Column("Pendulum"),
            Column("Stopping rule"),
            *(Column(_LABELS[n], ".2f") for n in _COUNTED),
        ],
        rows,
    )


def _numbers(outcome: _Outcome) -> dict:
    def over_converged(reduce: np.ufunc, values: Array) -> float:
        return float(reduce.reduce(values, initial=np.nan))

    return {
        "preparation_ms": outcome.preparation_ms,
        "feedback_ms": outcome.feedback_ms,
        "mean_iterations": float(outcome.iterations.mean()),
        "converged_steps": int(outcome.converged.sum()),
        "max_infeasibility": over_converged(np.fmax, outcome.infeasibility),
        "min_excess_cost": over_converged(np.fmin, outcome.excess_cost),
        "max_excess_cost": over_converged(np.fmax, outcome.excess_cost),
        "max_swing": float(abs(outcome.angles - HANGING[2]).max()),
        "iterations": outcome.iterations.tolist(),
        "kkt_residuals": outcome.residuals.tolist(),
    }


def _table_2(methods: dict[str, dict]) -> Table:
    rows = []
    for name, ours in methods.items():
        preparation, feedback, iterations = TABLE_2.get(name, (None, None, None))
        times = ours["preparation_ms"], preparation, ours["feedback_ms"], feedback
        rows.append([_LABELS[name], *times, ours["mean_iterations"], iterations])
    return Table(
        "table_2",
        "Table II. Time for each iteration, and iterations for each step of the roll-out.",
        [
            Column("Method"),
            *Column("T_prep (ms)", ".3f").beside_the_papers(),
            *Column("T_fb (ms)", ".3f").beside_the_papers(),
            *Column("n_it", ".2f").beside_the_papers(),
        ],
        rows,
    )


def _quality_table(methods: dict[str, dict]) -> Table:
    columns = {
        "converged_steps": Column("Steps converged"),
        "max_infeasibility": Column("Worst infeasibility", ".0e"),
        "min_excess_cost": Column("Least excess cost", ".1e"),
        "max_excess_cost": Column("Most excess cost", ".1e"),
        "max_swing": Column("Swing (rad)", ".2f"),
    }
    return Table(
        "pendulum_plans",
        "The converged plans. Excess cost is relative to the optimum that IPOPT reaches from each.",
        [Column("Method"), *columns.values()],
        [[_LABELS[name], *(ours[key] for key in columns)] for name, ours in methods.items()],
    )
