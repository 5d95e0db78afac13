"""Tell whether two sets of expression trees are the same, from all that is in them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from fractions import Fraction
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom

from p2p_cvx.compiler.expressions import is_named


class Signature:
    """The trees' structure, with their numbers set apart. A subtree that is used twice is read once.

    Attributes:
        structure: Every atom with its options, every kind of constraint, every shape, and the attributes of
            every variable and parameter. What is not understood gets a mark that equals no other.
        constants: The leaves that hold numbers, in the order of the walk.
        parameters: Likewise.
    """

    def __init__(self, roots: Iterable[Any]) -> None:
        self.constants: list[Any] = []
        self.parameters: list[Any] = []
        self._marks: list[object] = []
        self._seen: dict[int, int] = {}
        for root in roots:
            self._walk(root)
        self.structure = tuple(self._marks)

    def with_numbers(self) -> Hashable:
        """A key that only the very same trees share."""
        return self.structure, tuple(frozen(constant.value) for constant in self.constants)

    def _walk(self, node: Any) -> None:
        if (place := self._seen.get(id(node))) is not None:
            self._marks.append(place)
            return
        self._seen[id(node)] = len(self._marks)
        kind = type(node)
        if kind is cp.Constant:
            self._marks.append(self._constant(node))
        elif kind is cp.Variable:
            self._marks.append((kind, node.shape, is_named(node) and node.name(), _attributes(node)))
        elif isinstance(node, cp.Parameter):
            self.parameters.append(node)
            self._marks.append((kind, node.shape, _attributes(node)))
        elif isinstance(node, (Atom, cp.Constraint)) and kind.__module__.startswith("cvxpy."):
            options = node.get_data() or ()
            if isinstance(node, cp.Constraint):
                options = options[:-1]  # The last is its id.
            self._marks.append((kind, node.shape, len(node.args), frozen(options)))
            for argument in node.args:
                self._walk(argument)
        else:
            self._marks.append(object())

    def _constant(self, node: Any) -> object:
        if sp.issparse(node.value) or np.iscomplexobj(node.value):
            return frozen(node.value)
        self.constants.append(node)
        return cp.Constant, node.shape


def _attributes(leaf: Any) -> object:
    found = leaf.attributes.items()
    return tuple((name, frozen(value)) for name, value in found if value is not False and value is not None)


def frozen(value: Any) -> object:
    """A key that only equal values share."""
    if value is None or isinstance(value, (int, float, str, Fraction, np.generic)) or value is Ellipsis:
        return type(value), value
    if isinstance(value, (list, tuple)):
        return tuple(map(frozen, value))
    if isinstance(value, slice):
        return slice, value.start, value.stop, value.step
    if isinstance(value, np.ndarray):
        entries = frozen(value.ravel().tolist()) if value.dtype == object else value.tobytes()
        return value.dtype.str, value.shape, entries
    if sp.issparse(value):
        matrix = sp.coo_array(value)
        return matrix.shape, frozen(matrix.coords), frozen(matrix.data)
    return frozen(value.value) if type(value) is cp.Constant else object()
