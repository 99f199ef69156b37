"""Rules that integrate a Jacobian over [0, 1], from the anchor to the iterate."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..errors import InputError

MAX_NODES = 2000  # finding this many Gauss-Legendre nodes takes about a second
_FEWEST_NODES = 3


class Ladder(NamedTuple):
    """Rules of growing size, end to end, as the C code takes them."""

    sizes: NDArray[np.intc]
    nodes: Array
    weights: Array


@dataclass(frozen=True)
class Quadrature:
    """Base of the rules. A new rule defines `points`.

    With a `tolerance` above zero, `nodes` is the most that is used: stages take 3, 6, 12, ...
    nodes until f(iterate) = f(anchor) + J (iterate - anchor) holds to that absolute error.
    """

    nodes: int
    tolerance: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.nodes, int | np.integer) or not 1 <= self.nodes <= MAX_NODES:
            raise InputError(f"a quadrature needs 1 to {MAX_NODES} nodes, not {self.nodes!r}")
        if not (isinstance(self.tolerance, float | int | np.number) and self.tolerance >= 0.0):
            raise InputError(f"a quadrature's tolerance cannot be {self.tolerance!r}")

    def points(self, count: int) -> tuple[Array, Array]:
        """The positions in [0, 1] and the weights of `count` nodes."""
        raise NotImplementedError

    @functools.cached_property
    def full(self) -> tuple[Array, Array]:
        """Positions and weights with all `nodes`."""
        return self._rule(self.nodes)

    @functools.cached_property
    def ladder(self) -> Ladder:
        """The rules to try in turn."""
        rules = []
        size = _FEWEST_NODES
        while self.tolerance > 0.0 and size < self.nodes:
            rules.append(self._rule(size))
            size *= 2
        nodes, weights = zip(*rules, self.full, strict=True)
        sizes = np.array([len(rule) for rule in nodes], dtype=np.intc)
        return Ladder(sizes, np.concatenate(nodes), np.concatenate(weights))

    def _rule(self, count: int) -> tuple[Array, Array]:
        """`points`, checked, because the C code reads a weight for each position."""
        positions, weights = (np.array(part, dtype=float) for part in self.points(count))
        if positions.ndim != 1 or positions.shape != weights.shape or not len(positions):
            raise InputError(
                f"{type(self).__name__}.points({count}) must give a weight for each position, "
                f"not arrays of shapes {positions.shape} and {weights.shape}"
            )
        return positions, weights


class GaussLegendre(Quadrature):
    """Exact for polynomials of degree 2 `nodes` - 1."""

    def points(self, count: int) -> tuple[Array, Array]:
        return _gauss_legendre(count)


class Rectangular(Quadrature):
    """Equal rectangles, each sampled in its middle."""

    def points(self, count: int) -> tuple[Array, Array]:
        return (np.arange(count) + 0.5) / count, np.full(count, 1.0 / count)


@functools.cache
def _gauss_legendre(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1.0) / 2.0, weights / 2.0
