"""Parts of CVXPY problems that compile in memory proportional to their size.

CVXPY maps parameters to a solver's data by a sparse tensor. On the way there, three of its steps take memory
that grows as the product of two sizes, which is gigabytes for 16 antennas or 1,000 samples:

- An entrywise product with a parameter takes the square of that parameter's size. See `half_planes`.
- The objective takes its unknowns times all parameters. See `linear_term`.
- Ordering the rows of cones takes all unknowns times all parameters. See `SparseProblem`.
"""

from copy import copy
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.utilities import ReducedMat
from scipy import sparse
from torch import Tensor

_GROUP = 256  # half-planes whose normals share a parameter


def half_planes(blend: Any, points: cp.Expression) -> tuple[cp.Constraint, list[cp.Parameter]]:
    """normal·vector ≤ room for the vectors `blend @ points`, (V, 2), where `blend` is a CSR matrix.

    `half_plane_values` gives the values of the parameters.
    """
    groups = [blend[first : first + _GROUP] @ points for first in range(0, blend.shape[0], _GROUP)]
    normals, room = [cp.Parameter(vectors.shape) for vectors in groups], cp.Parameter(blend.shape[0])
    used = [cp.sum(cp.multiply(*pair), axis=1) for pair in zip(normals, groups, strict=True)]
    return cp.hstack(used) <= room, [*normals, room]


def half_plane_values(normal: Tensor, room: Tensor) -> list[Tensor]:
    """From normals (B, V, 2) and room (B, V)."""
    return [*normal.split(_GROUP, 1), room]


def linear_term(slope: cp.Parameter, unknown: cp.Expression) -> tuple[cp.Variable, cp.Constraint]:
    """slope·unknown as one unknown for the objective, and the constraint that defines it."""
    value = cp.Variable()
    return value, value == slope @ unknown


class SparseProblem(cp.Problem):
    """Compiles to Clarabel's standard form, which is also Moreau's."""

    def get_problem_data(self, solver: Any, *args: Any, **options: Any) -> Any:
        return super().get_problem_data(_SparseClarabel(), *args, **options)


class _SparseClarabel(CLARABEL):
    def name(self) -> str:
        return "SPARSE_CLARABEL"

    @classmethod
    def format_constraints(cls, problem: Any, exp_cone_order: Any) -> Any:
        """CVXPY only moves and negates rows here. Let it do so to their numbers, and then follow those."""
        rows, tensor, numbered = problem.constr_size, problem.A.tocoo(), copy(problem)
        index = np.arange(rows)
        numbered.A = sparse.csc_array((index + 1.0, (index, 0 * index)), (tensor.shape[0], 1))
        formatted = super().format_constraints(numbered, exp_cone_order)
        numbers = formatted.A.tocoo()
        order = np.abs(numbers.data).argsort()
        place, sign = numbers.row[order], np.sign(numbers.data[order])

        row = tensor.row % rows  # the tensor's first axis runs over each row of each column
        entries = tensor.data * sign[row], (tensor.row - row + place[row], tensor.col)
        formatted.A = sparse.csc_array(entries, tensor.shape)
        formatted.reduced_A = ReducedMat(formatted.A, problem.x.size)
        return formatted
