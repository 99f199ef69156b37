"""Writes CasADi expressions as C over the vectors of `c/vector.h`.

The C holds only numbers and operations. No name from the user's model reaches it.
"""

from __future__ import annotations

import math
import weakref

import casadi as ca

from ..errors import InputError

_UNARY = "sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp expm1 log log1p erf"
_BINARY = "pow atan2 hypot fmin fmax fmod remainder copysign"
_OPERATIONS = {
    ca.OP_ASSIGN: "{0}",
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    # Derivatives divide by the same few values, and the compiler takes each reciprocal only once.
    ca.OP_DIV: "{0} * (1.0 / {1})",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "{0} + {0}",
    ca.OP_INV: "1.0 / {0}",
    ca.OP_CONSTPOW: "v_pow({0}, {1})",
    ca.OP_LT: "truth({0} < {1})",
    ca.OP_LE: "truth({0} <= {1})",
    ca.OP_EQ: "truth({0} == {1})",
    ca.OP_NE: "truth({0} != {1})",
    ca.OP_NOT: "truth({0} == 0.0)",
    ca.OP_AND: "truth(({0} != 0.0) & ({1} != 0.0))",
    ca.OP_OR: "truth(({0} != 0.0) | ({1} != 0.0))",
    ca.OP_SIGN: "truth({0} > 0.0) - truth({0} < 0.0)",
    ca.OP_IF_ELSE_ZERO: "keep({0} != 0.0, {1})",
    **{
        getattr(ca, f"OP_{name.upper()}"): f"v_{name}({{0}})"
        for name in (*_UNARY.split(), "fabs", "floor", "ceil")
    },
    **{getattr(ca, f"OP_{name.upper()}"): f"v_{name}({{0}}, {{1}})" for name in _BINARY.split()},
}
MAX_OPERATIONS = 200_000  # beyond this the compiler takes many minutes
_KNOWN = {*_OPERATIONS, ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST}
_vector_forms: weakref.WeakKeyDictionary[ca.Function, bool] = weakref.WeakKeyDictionary()


def has_vector_form(function: ca.Function) -> bool:
    """Whether `model_header` can write each operation of `function`."""
    if function not in _vector_forms:
        operations = map(function.instruction_id, range(function.n_instructions()))
        _vector_forms[function] = _KNOWN.issuperset(operations)
    return _vector_forms[function]


def model_header(function: ca.Function, *, runge_kutta: bool) -> str:
    """The `model.h` of `c/stage_function.c` for `function(point, parameters, stage_parameters)`.

    With `runge_kutta`, the function is the time derivative of the leading entries of the point.
    """
    point, parameters, stage_parameters = function.sx_in()
    value = ca.densify(function(point, parameters, stage_parameters))
    jacobian = ca.jacobian(value, point)
    affine = not ca.depends_on(jacobian, point)
    carried = ca.SX(0, 1)
    if runge_kutta:
        carried, value, jacobian = _variational_equation(point, value, jacobian)
    rows, columns = jacobian.sparsity().get_triplet()
    entries = [row * point.numel() + column for row, column in zip(rows, columns, strict=True)]
    model = ca.Function(
        "model",
        [carried, point, ca.vertcat(parameters, stage_parameters)],
        [ca.cse(ca.vertcat(value, _nonzeros(jacobian)))],
    )
    sizes = {
        "VARIABLES": point.numel(),
        "PARAMETERS": parameters.numel(),
        "STAGE_PARAMETERS": stage_parameters.numel(),
        "VALUES": value.numel(),
        "NONZEROS": len(entries),
        "RUNGE_KUTTA": int(runge_kutta),
        "OPERATIONS": model.n_instructions(),
        "AFFINE": int(affine),
    }
    return "\n".join(
        [
            *(f"#define {name} {size}" for name, size in sizes.items()),
            f"static const int entry[] = {{{', '.join(map(str, [*entries, 0]))}}};",
            "INLINE void model(const vec *in0, const vec *in1, const vec *in2, vec *restrict out)",
            "{",
            *_statements(model),
            "}\n",
        ]
    )


def _variational_equation(
    point: ca.SX, derivative: ca.SX, jacobian: ca.SX
) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The integrated variables (state, sensitivities less identity) and their time derivatives.

    One small loop body for all Runge-Kutta stages fits the CPU's instruction cache, and costs
    a third of differentiating the unrolled step.
    """
    states, variables = jacobian.shape
    pattern = ca.Sparsity(states, variables)
    while True:
        change = ca.SX.sym("change", pattern)
        rate = jacobian + ca.mtimes(jacobian[:, :states], change)
        if rate.nnz() == pattern.nnz():
            break
        pattern = rate.sparsity()
    state = ca.SX.sym("state", states)
    derivative, rate = ca.substitute([derivative, rate], [point[:states]], [state])
    return ca.vertcat(state, _nonzeros(change)), derivative, rate


def _nonzeros(matrix: ca.SX) -> ca.SX:
    return ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz(), 1))


def _statements(function: ca.Function) -> list[str]:
    if function.n_instructions() > MAX_OPERATIONS:
        raise InputError(
            f"the model and its Jacobian take {function.n_instructions()} operations; "
            f"the limit is {MAX_OPERATIONS}"
        )
    lines = []
    registers: dict[int, str] = {}
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        inputs, outputs = function.instruction_input(index), function.instruction_output(index)
        if operation == ca.OP_OUTPUT:
            lines.append(f"  out[{outputs[1]}] = {registers[inputs[0]]};")
            continue
        if operation == ca.OP_CONST:
            expression = f"splat({_literal(function.instruction_constant(index))})"
        elif operation == ca.OP_INPUT:
            expression = f"in{inputs[0]}[{inputs[1]}]"
        elif operation in _OPERATIONS:
            expression = _OPERATIONS[operation].format(*(registers[i] for i in inputs))
        else:
            name = next(n for n in dir(ca) if n.startswith("OP_") and getattr(ca, n) == operation)
            raise InputError(f"the model uses CasADi's {name}, which has no vector form")
        registers[outputs[0]] = f"v{index}"
        lines.append(f"  const vec v{index} = {expression};")
    return lines


def _literal(number: float) -> str:
    if math.isfinite(number):
        return number.hex()
    return "NAN" if math.isnan(number) else f"{'-' if number < 0 else ''}INFINITY"
