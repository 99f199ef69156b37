"""Settings as ROS parameters."""

from __future__ import annotations

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.parameter import Parameter

from ...settings import Declaration, Value

_SINGLE = {
    bool: Parameter.Type.BOOL,
    int: Parameter.Type.INTEGER,
    float: Parameter.Type.DOUBLE,
    str: Parameter.Type.STRING,
}


def to_parameter(name: str, value: Value) -> Parameter:
    """The ROS parameter that holds a setting's value."""
    if not isinstance(value, tuple):
        return Parameter(name, _SINGLE[type(value)], value)
    numeric = bool(value) and isinstance(value[0], float)
    kind = Parameter.Type.DOUBLE_ARRAY if numeric else Parameter.Type.STRING_ARRAY
    return Parameter(name, kind, list(value))


def to_descriptor(declaration: Declaration) -> ParameterDescriptor:
    """What `ros2 param describe` shows for a setting."""
    unit = f" ({declaration.unit})" if declaration.unit else ""
    descriptor = ParameterDescriptor(
        description=declaration.meaning + unit,
        read_only=not declaration.live,
        # Or ROS would refuse 50 for a real number, and 1e-5, which `ros2 param` sends as text.
        dynamic_typing=True,
    )
    low, high = declaration.low, declaration.high
    if declaration.choices:
        descriptor.additional_constraints = f"one of {', '.join(declaration.choices)}"
    elif low is None or high is None:
        pass
    elif isinstance(declaration.default, tuple):
        descriptor.additional_constraints = f"each from {low:g} to {high:g}"
    elif isinstance(declaration.default, int):
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    else:
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=float(low), to_value=float(high))
        ]
    return descriptor
