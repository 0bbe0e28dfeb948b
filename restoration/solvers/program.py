"""A sparse linear program under construction, which each direct solver then takes in its own form."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_matrix

from gridmend.restoration.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Matrices:
    """Minimise cost @ x with row_lower <= A x <= row_upper and lower <= x <= upper; A is in triplets."""

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    rows: Ints
    columns: Ints
    values: Floats

    def matrix(self, chosen: Flags | None = None) -> csc_matrix:
        """A, or just its `chosen` rows."""
        if chosen is None:
            return sparse(self.values, self.rows, self.columns, (len(self.row_lower), len(self.cost)))
        kept, renumbered = chosen[self.rows], np.cumsum(chosen) - 1
        shape = (int(chosen.sum()), len(self.cost))
        return sparse(self.values[kept], renumbered[self.rows[kept]], self.columns[kept], shape)


def compressed(
    values: Floats, inner: Ints, outer: Ints, shape: tuple[int, int]
) -> tuple[Floats, np.ndarray, np.ndarray]:
    """Triplets as values, inner indices and starts. Scipy's way costs as much as a small solve."""
    keys = outer * shape[0] + inner
    order = keys.argsort(kind="stable")
    keys = keys[order]
    is_first = np.ones(len(keys), dtype=bool)
    is_first[1:] = keys[1:] != keys[:-1]
    starts = keys[is_first].searchsorted(np.arange(shape[1] + 1) * shape[0])
    summed = np.bincount(is_first.cumsum() - 1, values[order]).astype(float)
    return summed, inner[order[is_first]].astype(np.int32), starts.astype(np.int32)


def sparse(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> csc_matrix:
    return csc_matrix(compressed(values, rows, columns, shape), shape=shape)


class Program:
    """Hands out arrays of variable and row numbers, in the shape that the model indexes them by."""

    def __init__(self) -> None:
        self._variables: list[Floats] = []
        self._rows: list[Floats] = []
        self._terms: list[Floats] = []
        self._variable_count = 0
        self._row_count = 0

    @classmethod
    def of(cls, matrices: Matrices) -> "Program":
        """A program that goes on from a finished one."""
        program = cls()
        program.variables(matrices.cost.shape, matrices.lower, matrices.upper, matrices.cost)
        program.rows(matrices.row_lower.shape, matrices.row_lower, matrices.row_upper)
        program.add(matrices.rows, matrices.columns, matrices.values)
        return program

    def variables(
        self,
        shape: tuple[int, ...],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0,
    ) -> Ints:
        self._variables.append(_stacked(shape, cost, lower, upper))
        first, self._variable_count = self._variable_count, self._variable_count + math.prod(shape)
        return np.arange(first, self._variable_count).reshape(shape)

    def rows(self, shape: tuple[int, ...], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Ints:
        self._rows.append(_stacked(shape, lower, upper))
        first, self._row_count = self._row_count, self._row_count + math.prod(shape)
        return np.arange(first, self._row_count).reshape(shape)

    def add(self, rows: Ints, variables: Ints, coefficients: ArrayLike) -> None:
        """Add coefficient x variable to each row; the three broadcast."""
        self._terms.append(_stacked(np.broadcast(rows, variables).shape, rows, variables, coefficients))

    def matrices(self) -> Matrices:
        cost, lower, upper = np.concatenate(self._variables, axis=1)
        row_lower, row_upper = np.concatenate(self._rows, axis=1)
        terms = np.concatenate(self._terms, axis=1)
        rows, columns, values = terms[:, terms[2] != 0]
        return Matrices(
            cost, lower, upper, row_lower, row_upper, rows.astype(np.intp), columns.astype(np.intp), values
        )


def _stacked(shape: tuple[int, ...], *fields: ArrayLike) -> Floats:
    stack = np.empty((len(fields), *shape))
    for index, field in enumerate(fields):
        stack[index] = field
    return stack.reshape(len(fields), -1)
