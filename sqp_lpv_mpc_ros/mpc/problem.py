"""The statement of an optimal control problem: the paper's equation (2), with outputs."""

from __future__ import annotations

import functools
import math
import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
from numpy.typing import ArrayLike

from ..errors import InputError

Expression = Any  # a CasADi SX or MX column
MAX_HORIZON = 10_000
_COMPARISONS = (ca.OP_LT, ca.OP_LE, ca.OP_EQ)


@dataclass(frozen=True)
class RungeKutta4:
    """Dynamics given by their time `derivative`, integrated over `step` with the input held."""

    derivative: Expression
    step: float
    substeps: int = 1

    def __post_init__(self) -> None:
        step, count = self.step, self.substeps
        typed = isinstance(step, numbers.Real) and isinstance(count, numbers.Integral)
        if not (typed and 0.0 < self.step < math.inf and self.substeps >= 1):
            raise InputError(f"cannot integrate {step!r} s in {count!r} substeps")


@dataclass(frozen=True)
class Cost:
    """(outputs - reference)' weights (outputs - reference). A vector of weights is a diagonal."""

    outputs: Expression
    weights: ArrayLike
    reference: ArrayLike = 0.0


@dataclass(frozen=True)
class GeneralCost:
    """weight * expression, for any scalar expression with two continuous derivatives.

    It may be linear or concave, as economic costs are. `weight` is one number, or one for each
    stage.
    """

    expression: Expression
    weight: ArrayLike = 1.0


@dataclass(frozen=True)
class Bounds:
    """Lower and upper bounds: one number, one for each entry, or a row for each stage.

    An entry with a slack weight is soft: exceeding it by s costs linear * s + quadratic * s^2.
    """

    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf
    slack_linear: ArrayLike = 0.0
    slack_quadratic: ArrayLike = 0.0


@dataclass(frozen=True)
class Constraints:
    """Bounds on any expression. By default, expression <= 0."""

    expression: Expression
    bounds: Bounds = Bounds(upper=0.0)


class Sizes(NamedTuple):
    """Stage and terminal outputs share one size, the larger; so do the constraints."""

    horizon: int
    states: int
    inputs: int
    outputs: int
    constraints: int

    @property
    def variables(self) -> int:
        """The length of a stage's *point*: its state, then its input."""
        return self.states + self.inputs

    @property
    def rows(self) -> int:
        """What can be bounded in a stage: its variables, then its constraints."""
        return self.variables + self.constraints


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Minimise the costs over `horizon` stages, subject to the dynamics and the constraints.

    `state`, `input` and both kinds of parameters are CasADi symbols, all SX or all MX. `dynamics`
    is the next state, or a `RungeKutta4`. The numbers here are the first values of `Solver.data`.
    """

    state: Expression
    input: Expression
    dynamics: Expression | RungeKutta4
    horizon: int
    cost: Cost | GeneralCost
    terminal_cost: Cost | GeneralCost | None = None
    state_bounds: Bounds = Bounds()
    input_bounds: Bounds = Bounds()
    constraints: Constraints | None = None
    terminal_constraints: Constraints | None = None
    parameters: Expression | None = None  # one value for the whole horizon
    stage_parameters: Expression | None = None  # one value for each stage

    def __post_init__(self) -> None:
        if not isinstance(self.horizon, numbers.Integral) or not 1 <= self.horizon <= MAX_HORIZON:
            raise InputError(f"the horizon must be 1 to {MAX_HORIZON} stages, not {self.horizon!r}")
        self._check_symbols()
        self._check_parts()
        if self.dynamics_function.numel_out(0) != self.state.numel():
            raise InputError(
                f"the dynamics have {self.dynamics_function.numel_out(0)} entries, "
                f"but the state has {self.state.numel()}"
            )
        terminal = (*self._terminal_parts, self._general_part(self.terminal_cost))
        if any(ca.depends_on(part, self.input) for part in terminal):
            raise InputError("the terminal cost and constraints cannot depend on the input")

    @functools.cached_property
    def sizes(self) -> Sizes:
        """The problem's dimensions."""
        outputs, constraints = (
            max(stage.numel(), terminal.numel())
            for stage, terminal in zip(self._stage_parts, self._terminal_parts, strict=True)
        )
        return Sizes(self.horizon, self.state.numel(), self.input.numel(), outputs, constraints)

    @property
    def runge_kutta(self) -> tuple[float, int] | None:
        """Step and substeps, if `dynamics_function` is a time derivative."""
        if isinstance(self.dynamics, RungeKutta4):
            return self.dynamics.step, self.dynamics.substeps
        return None

    @functools.cached_property
    def dynamics_function(self) -> ca.Function:
        """(point, parameters, stage parameters) to the next state, or to its time derivative."""
        return self.function("dynamics", self._dynamics)

    @functools.cached_property
    def stage_function(self) -> ca.Function:
        """(point, parameters, stage parameters) to the outputs, then the constraints."""
        return self.function("cost and constraints", self._padded(*self._stage_parts))

    @functools.cached_property
    def terminal_function(self) -> ca.Function:
        """As `stage_function`, for the last stage."""
        return self.function("terminal cost and constraints", self._padded(*self._terminal_parts))

    @property
    def has_general_cost(self) -> bool:
        """Whether the stage cost or the terminal cost is a `GeneralCost`."""
        return any(isinstance(cost, GeneralCost) for cost in (self.cost, self.terminal_cost))

    @functools.cached_property
    def general_cost_functions(self) -> tuple[ca.Function, ca.Function]:
        """The `GeneralCost` of a stage and of the last stage, without weights; zero if absent."""
        return (
            self.function("cost", self._general_part(self.cost)),
            self.function("terminal_cost", self._general_part(self.terminal_cost)),
        )

    def function(self, what: str, expression: Expression) -> ca.Function:
        """`expression` as an SX function of (point, parameters, stage parameters)."""
        symbols = [
            self._column(None) if symbol is None else symbol
            for symbol in (self.parameters, self.stage_parameters)
        ]
        try:
            inputs = [ca.vertcat(self.state, self.input), *symbols]
            function = ca.Function("f", inputs, [self._column(expression)], {"allow_free": True})
            if function.has_free():
                raise InputError(f"{what}: undeclared symbols {', '.join(function.get_free())}")
            return _expanded(function)
        except (RuntimeError, NotImplementedError) as error:
            raise InputError(f"{what}: CasADi cannot make a function of it: {error}") from error

    def _check_symbols(self) -> None:
        optional = {"parameters": self.parameters, "stage_parameters": self.stage_parameters}
        symbols = {"state": self.state, "input": self.input}
        symbols |= {name: symbol for name, symbol in optional.items() if symbol is not None}
        for name, symbol in symbols.items():
            symbolic = isinstance(symbol, ca.SX | ca.MX) and symbol.is_valid_input()
            if not (symbolic and symbol.is_column() and (symbol.numel() or name in optional)):
                raise InputError(f"{name} must be a column of CasADi symbols")
            if not isinstance(symbol, type(self.state)):
                raise InputError(f"{name} differs from state: symbols must be all SX or all MX")
        stacked = ca.vertcat(*symbols.values())
        if sum(symbol.numel() for symbol in ca.symvar(stacked)) < stacked.numel():
            raise InputError(f"{', '.join(symbols)} may not share a symbol, or repeat one")

    def _check_parts(self) -> None:
        self._check_expression("dynamics", self._dynamics)
        for name in ("state_bounds", "input_bounds"):
            _check_type(name, getattr(self, name), Bounds)
        for name in ("cost", "terminal_cost"):
            if (cost := getattr(self, name)) is not None or name == "cost":
                self._check_cost(name, cost)
        for name in ("constraints", "terminal_constraints"):
            if (limits := getattr(self, name)) is not None:
                _check_type(name, limits, Constraints)
                _check_type(f"{name} bounds", limits.bounds, Bounds)
                self._check_expression(name, limits.expression)
                # `x <= 1` is 0 or 1, so as a constraint it would silently do nothing.
                function = self.function(name, limits.expression)
                rows = ca.vertsplit(ca.densify(function(*function.sx_in())))
                if any(row.op() in _COMPARISONS for row in rows):
                    raise InputError(f"{name}: give an expression and Bounds, not a comparison")

    def _check_cost(self, name: str, cost: object) -> None:
        if isinstance(cost, Cost):
            self._check_expression(f"{name} outputs", cost.outputs)
        elif isinstance(cost, GeneralCost):
            self._check_expression(f"{name} expression", cost.expression)
            if self.function(name, cost.expression).numel_out(0) != 1:
                raise InputError(f"{name} expression must be a scalar; casadi.sum1 adds entries")
        else:
            raise InputError(f"{name} must be a Cost or a GeneralCost, not {type(cost).__name__}")

    def _check_expression(self, name: str, expression: object) -> None:
        kind = type(self.state)
        if not isinstance(expression, kind) or expression.is_empty():
            raise InputError(
                f"{name} must be one {kind.__name__} expression, not empty; "
                "casadi.vertcat joins several"
            )

    @property
    def _dynamics(self) -> Expression:
        return self.dynamics.derivative if self.runge_kutta else self.dynamics

    @property
    def _stage_parts(self) -> tuple[Expression, Expression]:
        return self._parts(self.cost, self.constraints)

    @property
    def _terminal_parts(self) -> tuple[Expression, Expression]:
        return self._parts(self.terminal_cost, self.terminal_constraints)

    def _parts(
        self, cost: Cost | GeneralCost | None, constraints: Constraints | None
    ) -> tuple[Any, Any]:
        # A general cost has one idle output, since the compiled code needs at least one.
        outputs = 0.0 if isinstance(cost, GeneralCost) else cost and cost.outputs
        return self._column(outputs), self._column(constraints and constraints.expression)

    def _general_part(self, cost: Cost | GeneralCost | None) -> Expression:
        return self._column(cost.expression if isinstance(cost, GeneralCost) else 0.0)

    def _column(self, expression: Expression | None) -> Expression:
        kind = type(self.state)
        return kind(0, 1) if expression is None else ca.vec(kind(expression))

    def _padded(self, outputs: Expression, constraints: Expression) -> Expression:
        zeros = type(self.state).zeros
        return ca.vertcat(
            outputs,
            zeros(self.sizes.outputs - outputs.numel()),
            constraints,
            zeros(self.sizes.constraints - constraints.numel()),
        )


def _expanded(function: ca.Function) -> ca.Function:
    """`function` in SX. If it has no scalar form, as with a linear solve, it becomes one call."""
    try:
        return function.expand()
    except RuntimeError:
        inputs = function.mx_in()
        call = ca.Function("f", inputs, [function(*inputs)], {"never_inline": True})
        symbols = function.sx_in()
        return ca.Function("f", symbols, [call(*symbols)])


def _check_type(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
