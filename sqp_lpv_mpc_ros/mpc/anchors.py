"""Rules for the anchors, from which LPV-MPC integrates its Jacobians (the paper's Section IV-A)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from numpy.typing import ArrayLike

from ..arrays import Array
from .data import filled


class Anchor(Protocol):
    """Anything with this method is an anchor rule."""

    def place(self, anchors: Array, iterate: Array, state: Array, last_input: Array) -> None:
        """Fill `anchors`. Like `iterate` it has N + 1 rows, each a state and then an input."""


@dataclass(frozen=True)
class OriginAnchor:
    """Rule (1): zero state and input."""

    def place(self, anchors: Array, iterate: Array, state: Array, last_input: Array) -> None:
        anchors[:] = 0.0


@dataclass(frozen=True, eq=False)
class ConstantAnchor:
    """Rule (2): one state and input for all stages and all time."""

    state: ArrayLike
    input: ArrayLike

    def place(self, anchors: Array, iterate: Array, state: Array, last_input: Array) -> None:
        anchors[:, : len(state)] = filled("the anchor's state", self.state, state.shape)
        anchors[:, len(state) :] = filled("the anchor's input", self.input, last_input.shape)


@dataclass(frozen=True)
class MeasuredAnchor:
    """Rule (3): the measured state and the last input."""

    def place(self, anchors: Array, iterate: Array, state: Array, last_input: Array) -> None:
        anchors[:, : len(state)] = state
        anchors[:, len(state) :] = last_input


@dataclass(frozen=True)
class IterateAnchor:
    """Rule (4): the previous iterate, which makes LPV-MPC equal to SQP (Proposition 1)."""

    def place(self, anchors: Array, iterate: Array, state: Array, last_input: Array) -> None:
        anchors[:] = iterate


@dataclass(frozen=True, eq=False)
class TrajectoryAnchor:
    """Rule (5): N + 1 given states and N given inputs, such as a known optimum."""

    states: ArrayLike
    inputs: ArrayLike

    def place(self, anchors: Array, iterate: Array, state: Array, last_input: Array) -> None:
        states, inputs = anchors[:, : len(state)], anchors[:-1, len(state) :]
        states[:] = filled("the anchor's states", self.states, states.shape)
        inputs[:] = filled("the anchor's inputs", self.inputs, inputs.shape)
