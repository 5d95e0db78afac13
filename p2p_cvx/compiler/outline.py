"""What a cluster's client keeps of devices that its workers compile.

An outline has only the variables that the devices draw or report. Their other variables, their constraints
and their cones stay on the workers.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from p2p_cvx.compiler.batch import Batch
from p2p_cvx.compiler.expressions import Expressions
from p2p_cvx.compiler.numbers import with_numbers_alone
from p2p_cvx.compiler.signature import Signature
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.program import Affine, ConicProgram


@dataclass(frozen=True, eq=False, kw_only=True)
class Outline(Batch):
    """Its `program` has those variables' bounds and own costs, which tell the market's scale. No game has it.

    Attributes:
        elements: Which elements of the template's variables those are, counting through all in order.
        whole_size: How many variables each device has on its worker.
        digests: Of what each device's template returned.
        step_costs: As the workers last reported them. See the function of that name.
        faults: What their audit found, by the devices' places in `members`.
    """

    elements: Indices
    whole_size: int
    digests: list[bytes]
    step_costs: Array
    faults: list[tuple[int, str]] = field(default_factory=list)

    def costs(self, x: Array) -> Array:
        return np.asarray(self.step_costs.sum(axis=1))


def outline_of(batch: Batch, steps: int) -> Outline | None:
    """None if a variable is integer, or a draw or an output needs one of CVXPY's own, as `cumsum` does."""
    count, program, columns = len(batch.members), batch.program, batch.element_columns
    size, maps = program.size // count, [*batch.draws.values(), *batch.outputs.values()]
    seen = np.unique(np.concatenate([columns[:0], *(each.matrix.indices % max(size, 1) for each in maps)]))
    if len(batch.integers) or not np.isin(seen, columns).all():
        return None
    own, first = np.unique(columns, return_index=True)
    elements = first[np.isin(own, seen)]
    kept = (size * np.arange(count)[:, None] + columns[elements]).ravel()
    least, most = (bound[kept] for bound in program.bounds)
    is_bounded = np.isfinite(least) | np.isfinite(most)
    bounded = Affine.linear(sp.eye_array(len(kept), format="csr")[is_bounded])

    def narrowed(maps: Mapping[str, Affine]) -> dict[str, Affine]:
        return {name: Affine(each.matrix[:, kept], each.offset) for name, each in maps.items()}

    return Outline(
        members=batch.members,
        expressions=_shapes(batch.expressions),
        parameters={},
        tensor=None,
        program=ConicProgram.free(program.linear[kept], program.quadratic.diagonal()[kept]).subject_to(
            bounded, least[is_bounded], most[is_bounded]
        ),
        draws=narrowed(batch.draws),
        outputs=narrowed(batch.outputs),
        variables=[],
        constants=batch.constants,
        elements=elements,
        whole_size=size,
        digests=digests_of(batch),
        step_costs=np.zeros((count, steps + 1)),
    )


def digests_of(batch: Batch) -> list[bytes]:
    """The batch must be of few enough devices to hold all their trees."""
    assert batch.written is not None
    return [digest(batch.written[member]) for member in range(len(batch.members))]


def digest(written: Expressions) -> bytes:
    """Two processes agree on it only if they wrote the very same trees."""
    key = Signature(with_numbers_alone(written).roots).with_numbers(), [*written.draws, *written.outputs]
    return blake2b(repr(key).encode(), digest_size=16).digest()


def _shapes(expressions: Expressions) -> Expressions:
    def zeros(named: Mapping[str, Any]) -> dict[str, Any]:
        return {name: cp.Constant(np.zeros(each.shape)) for name, each in named.items()}

    draws, outputs = zeros(expressions.draws), zeros(expressions.outputs)
    return replace(expressions, cost=cp.Constant(0.0), constraints=[], draws=draws, outputs=outputs)
