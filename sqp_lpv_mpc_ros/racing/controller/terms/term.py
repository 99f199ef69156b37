"""The base of every cost term and constraint."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from ....settings import Declaration

if TYPE_CHECKING:
    from ..horizon import Horizon
    from ..stage import Stage

Expressions = Mapping[str, Any]  # scalar CasADi expressions by name


class Term:
    """One part of the cost or the constraints. Override the methods that it needs.

    `outputs`, `terminal_outputs` and `constraints` state its structure, which is compiled once.
    `configure` and `update` write its numbers, which can change at any time.

    A class attribute made by `setting` becomes the parameter `term.<class_name>.<attribute>`. While
    the structure is stated, such a real number is a symbol, and `__init__` has not run.
    """

    if TYPE_CHECKING:  # or mypy takes the class for unhashable
        __hash__: ClassVar[Any]

    def outputs(self, stage: Stage) -> Expressions:
        """Each costs weight * (output - reference)^2. One without an input is terminal too."""
        return {}

    def terminal_outputs(self, stage: Stage) -> Expressions:
        """Outputs that only the last stage has."""
        return {}

    def constraints(self, stage: Stage) -> Expressions:
        """Expressions that `Horizon.bounds` can bound. One without an input is terminal too."""
        return {}

    def configure(self, horizon: Horizon) -> None:
        """Write weights and fixed bounds: at the start, and when the settings or the car change."""

    def update(self, horizon: Horizon) -> None:
        """Write what follows the plan, before each QP. Bounds start from their fixed values."""

    def snapshot(self) -> Any:
        """What the term remembers between ticks, in JSON's types or arrays, for an exact replay."""
        return None

    def restore(self, snapshot: Any) -> None:
        """Go back to what `snapshot` gave."""

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        """The term's own settings, by attribute."""
        attributes = ((name, getattr(cls, name)) for name in dir(cls))
        return {
            name: field.metadata["declaration"]
            for name, field in attributes
            if isinstance(field, dataclasses.Field)
        }
