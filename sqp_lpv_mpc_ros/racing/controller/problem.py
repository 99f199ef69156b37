"""Assembles an `mpc.Problem` from a list of terms, and keeps the name of each of its rows."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import casadi as ca

from ...errors import InputError
from ...mpc import Bounds, Constraints, Cost, Problem, RungeKutta4
from ...user_code import blamed_on
from ..vehicle import state_derivative
from ..vehicle.car import Car
from .settings import term_name
from .stage import VARIABLES, Stage

if TYPE_CHECKING:
    from .terms import Term

_Named = dict[str, ca.SX]


@dataclass(frozen=True, eq=False)
class Formulation:
    """A problem without its numbers, and where each name stands in its `ProblemData`."""

    problem: Problem
    terms: tuple[type[Term], ...]
    outputs: Mapping[str, int]
    terminal_outputs: Mapping[str, int]
    rows: Mapping[str, int]  # states, inputs and constraints
    terminal_rows: frozenset[str]
    parameters: Mapping[str, int]  # the stage parameters


@functools.cache
def formulate(
    terms: tuple[type[Term], ...], model: type[Car], period: float, horizon: int, substeps: int
) -> Formulation:
    """The problem of these terms for a vehicle model. Raises `InputError` if a term is unusable."""
    stage = Stage(model)
    outputs: _Named = {}
    only_terminal: _Named = {}
    constraints: _Named = {}
    for term in terms:
        with blamed_on(f"the term {term.__name__}"):
            _add_term(term, stage, outputs, only_terminal, constraints)

    terminal_outputs = _of_the_state(outputs, stage) | only_terminal
    terminal_constraints = _of_the_state(constraints, stage)
    constraints = terminal_constraints | constraints  # so that all stages agree on the rows
    derivative = state_derivative(stage.state, stage.input, stage.car_parameters, model)
    problem = Problem(
        state=stage.state,
        input=stage.input,
        dynamics=RungeKutta4(derivative, period, substeps),
        horizon=horizon,
        cost=Cost(_column(outputs), 0.0),
        terminal_cost=Cost(_column(terminal_outputs), 0.0) if terminal_outputs else None,
        constraints=_unbounded(constraints),
        terminal_constraints=_unbounded(terminal_constraints),
        parameters=stage.car_parameters,
        stage_parameters=_column(stage.parameters),
    )
    return Formulation(
        problem,
        terms,
        _positions(outputs),
        _positions(terminal_outputs),
        _positions((*VARIABLES, *constraints)),
        frozenset((*VARIABLES, *terminal_constraints)),
        _positions(stage.parameters),
    )


def _add_term(
    term: type[Term], stage: Stage, outputs: _Named, only_terminal: _Named, constraints: _Named
) -> None:
    symbolic = object.__new__(term)
    symbols = {}
    for name, declaration in term.declarations().items():
        if isinstance(declaration.default, float):
            symbol = symbols[f"{term_name(term.__name__)}.{name}"] = ca.SX.sym(name)
            setattr(symbolic, name, symbol)
    for method, found, taken in (
        (symbolic.outputs, outputs, only_terminal),
        (symbolic.terminal_outputs, only_terminal, outputs),
        (symbolic.constraints, constraints, VARIABLES),
    ):
        stated = method(stage)
        if not isinstance(stated, Mapping):
            raise InputError(f"{method.__name__} must return a dict of names and expressions")
        for name, value in stated.items():
            if name in found or name in taken:
                raise InputError(f"the name {name!r} is taken; choose another")
            found[name] = expression = ca.SX(value)
            # math.sin and its like turn a symbol into NaN without a word.
            if not expression.is_scalar() or _holds_nan(expression):
                raise InputError(f"{name} must be one scalar, made with CasADi's functions")
            used = (key for key, symbol in symbols.items() if ca.depends_on(expression, symbol))
            stage.parameters.update({key: symbols[key] for key in used})


def _holds_nan(expression: ca.SX) -> bool:
    function = ca.Function("f", ca.symvar(expression), [expression])
    steps = range(function.n_instructions())
    constants = (i for i in steps if function.instruction_id(i) == ca.OP_CONST)
    return any(math.isnan(function.instruction_constant(i)) for i in constants)


def _of_the_state(named: _Named, stage: Stage) -> _Named:
    return {
        name: expression
        for name, expression in named.items()
        if ca.depends_on(expression, stage.state) and not ca.depends_on(expression, stage.input)
    }


def _column(named: _Named) -> ca.SX:
    return ca.vertcat(*named.values())


def _unbounded(named: _Named) -> Constraints | None:
    return Constraints(_column(named), Bounds()) if named else None


def _positions(names: Iterable[str]) -> dict[str, int]:
    return {name: position for position, name in enumerate(names)}
