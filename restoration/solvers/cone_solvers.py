"""Second-order cone programs on ECOS, or on Clarabel where they are large or ECOS is missing or fails."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_matrix, vstack

from gridmend.restoration.arrays import Floats, Ints
from gridmend.restoration.solvers.interrupts import interrupt_held_for, raise_if_interrupted
from gridmend.restoration.solvers.program import Matrices, sparse

try:
    import ecos
except ImportError:
    ecos = None

CONE_SIZE = 4
TOLERANCE = 1e-7
ECOS_OPTIMAL, ECOS_INFEASIBLE, ECOS_INACCURATE = 0, 1, 10
# ECOS is the quicker on small programs, but its time grows faster than their size.
ECOS_MAX_VARIABLES = 5000

_Attempt = tuple[Floats | None, Floats, Floats]


@dataclass(frozen=True)
class ConicResult:
    x: Floats | None
    """None where the program is infeasible; the duals are then its certificate."""
    row_duals: Floats
    """Positive where a row presses on its upper side."""


@dataclass(frozen=True)
class _StandardForm:
    """A x = b, and h - G x in the cones: `linear` nonnegative rows, then the second-order ones."""

    cost: Floats
    a: csc_matrix
    b: Floats
    g: csc_matrix
    h: Floats
    linear: int
    cones: int


def solve_conic(matrices: Matrices, cone_rows: Ints) -> ConicResult | None:
    """Each row of `cone_rows` names rows (t, u, v, w) with t >= |(u, v, w)|. None if no solver succeeds."""
    row_count, variable_count = len(matrices.row_lower), len(matrices.cost)
    # Variable bounds become rows of the identity.
    identity = np.arange(variable_count)
    rows = np.concatenate([matrices.rows, row_count + identity])
    columns = np.concatenate([matrices.columns, identity])
    values = np.concatenate([matrices.values, np.ones(variable_count)])
    lower = np.concatenate([matrices.row_lower, matrices.lower])
    upper = np.concatenate([matrices.row_upper, matrices.upper])
    equal = np.flatnonzero(lower == upper)
    below = np.flatnonzero((upper < np.inf) & (lower != upper))
    above = np.flatnonzero((lower > -np.inf) & (lower != upper))

    def gather(*groups: tuple[Ints, float]) -> csc_matrix:
        pieces, count = [], 0
        for chosen, sign in groups:
            target = np.full(len(lower), -1)
            target[chosen] = np.arange(count, count + len(chosen))
            kept = np.flatnonzero(target[rows] >= 0)
            pieces.append((sign * values[kept], target[rows[kept]], columns[kept]))
            count += len(chosen)
        data, new_rows, new_columns = map(np.concatenate, zip(*pieces, strict=True))
        return sparse(data, new_rows, new_columns, (count, variable_count))

    form = _StandardForm(
        cost=matrices.cost,
        a=gather((equal, 1.0)),
        b=upper[equal],
        g=gather((below, 1.0), (above, -1.0), (cone_rows.ravel(), -1.0)),
        h=np.concatenate([upper[below], -lower[above], np.zeros(cone_rows.size)]),
        linear=len(below) + len(above),
        cones=len(cone_rows),
    )
    for x, y, z in _attempts(form):
        duals = np.zeros(len(lower))
        duals[equal] = y
        duals[below] += z[: len(below)]
        duals[above] -= z[len(below) : form.linear]
        if np.isfinite(duals).all():
            return ConicResult(x, duals[:row_count])
    return None


def _attempts(form: _StandardForm) -> Iterator[_Attempt]:
    """Answers from each solver in turn. Callers check them: plans by power flow, cuts in closed form."""
    if len(form.cost) > ECOS_MAX_VARIABLES:
        yield from _clarabel(form, refine=False)
    yield from _ecos(form)
    yield from _clarabel(form, refine=True)


def _ecos(form: _StandardForm) -> Iterator[_Attempt]:
    if ecos is None:
        return
    dimensions = {"l": form.linear, "q": [CONE_SIZE] * form.cones}
    tolerances = {"abstol": TOLERANCE, "reltol": TOLERANCE, "feastol": TOLERANCE}
    loose = {f"{name}_inacc": 10 * value for name, value in tolerances.items()}
    with interrupt_held_for("ECOS"):
        result = ecos.solve(
            form.cost, form.g, form.h, dimensions, form.a, form.b, verbose=False, **tolerances, **loose
        )
    raise_if_interrupted("ECOS", result)
    flag = result["info"]["exitFlag"]
    if flag in (ECOS_OPTIMAL, ECOS_INACCURATE, ECOS_INFEASIBLE):
        yield (None if flag == ECOS_INFEASIBLE else result["x"]), result["y"], result["z"]


def _clarabel(form: _StandardForm, *, refine: bool) -> Iterator[_Attempt]:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = TOLERANCE
    settings.direct_solve_method = "qdldl"
    settings.iterative_refinement_enable = refine
    cones = [clarabel.ZeroConeT(len(form.b)), clarabel.NonnegativeConeT(form.linear)]
    cones += [clarabel.SecondOrderConeT(CONE_SIZE)] * form.cones
    no_hessian = csc_matrix((len(form.cost), len(form.cost)))
    matrix, sides = vstack([form.a, form.g], format="csc"), np.concatenate([form.b, form.h])
    result = clarabel.DefaultSolver(no_hessian, form.cost, matrix, sides, cones, settings).solve()
    status = str(result.status)
    if status.endswith(("Solved", "PrimalInfeasible")):
        y, z = np.split(np.array(result.z), [len(form.b)])
        yield (np.array(result.x) if status.endswith("Solved") else None), y, z
