"""Works out the arithmetic of one MATLAB expression. Nothing in it is run as code."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridmend.cases.importers.matpower.matlab_tokens import MatlabError, Token

Matrix = NDArray[Any]
"""Two-dimensional, of floats or of truth values."""
Variables = Mapping[str, Matrix | MatlabError]
"""A variable that was not understood holds the reason, which is raised only if the variable is used."""

MAX_CELLS = 5_000_000

_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_FUNCTIONS: dict[str, Callable[..., object]] = {
    **{name: getattr(np, name) for name in ("abs", "cos", "exp", "log", "log10", "sin", "sqrt", "tan")},
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "find": lambda mask: np.flatnonzero(mask.T)[:, None] + 1,
}
# Each operator with its binding strength; a sign binds at 6.
_OPERATORS: dict[str, tuple[int, np.ufunc]] = {
    "|": (0, np.logical_or),
    "&": (1, np.logical_and),
    "==": (2, np.equal),
    "~=": (2, np.not_equal),
    "<": (2, np.less),
    "<=": (2, np.less_equal),
    ">": (2, np.greater),
    ">=": (2, np.greater_equal),
    "+": (4, np.add),
    "-": (4, np.subtract),
    "*": (5, np.multiply),
    ".*": (5, np.multiply),
    "/": (5, np.divide),
    "./": (5, np.divide),
    "^": (7, np.power),
    ".^": (7, np.power),
}
_RANGE, _SIGN = 3, 6


def as_matrix(value: object) -> Matrix:
    array = np.atleast_2d(np.asarray(value))
    return array if array.dtype == bool else array.astype(float)


class Expression:
    """A cursor over the tokens of one statement."""

    def __init__(self, tokens: list[Token], variables: Variables) -> None:
        self._tokens = [*tokens, *[Token("stop", "", tokens[-1].line, False)] * 2]
        self._variables = variables
        self._at = 0
        self._in_matrix = False
        self._end: int | None = None

    @property
    def next(self) -> Token:
        return self._tokens[self._at]

    def error(self, reason: str | None = None) -> MatlabError:
        found = repr(self.next.text) if self.next.text.strip() else "the end of the line"
        return MatlabError(self.next.line, reason or f"{found} is not understood here")

    def take(self, *texts: str) -> bool:
        found = self.next.text in texts
        self._at += found
        return found

    def expect(self, text: str) -> None:
        if not self.take(text):
            raise self.error()

    def rest(self) -> Matrix:
        """The value of everything up to the end of the statement."""
        value = self._value()
        self.expect("")
        return value

    def subscripts(self, shape: tuple[int, ...]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Reads `(rows, columns)`, and returns both counted from 0."""
        outer = self._in_matrix, self._end
        self._in_matrix = False
        self.expect("(")
        rows = self._subscript(shape[0], ",")
        columns = self._subscript(shape[1], ")")
        self._in_matrix, self._end = outer
        self._check_size(len(rows) * len(columns))
        return rows, columns

    def _subscript(self, length: int, closer: str) -> NDArray[np.intp]:
        self._end = length
        chosen = np.arange(1.0, length + 1) if self.take(":") else self._value().T.ravel()
        places = np.flatnonzero(chosen) + 1 if chosen.dtype == bool else chosen
        if not np.isin(places, np.arange(1, length + 1)).all():
            raise self.error(f"a subscript is not a whole number from 1 to {length}")
        self.expect(closer)
        return places.astype(np.intp) - 1

    def _check_size(self, cells: float) -> None:
        if not cells <= MAX_CELLS:
            raise self.error(f"a matrix may have at most {MAX_CELLS:,} cells")

    def _starts_cell(self) -> bool:
        """In `[1 -2]` the sign starts a cell; in `[1 - 2]` and `[1-2]` it subtracts."""
        if not (self._in_matrix and self.next.spaced):
            return False
        return self.next.text == "(" or (self.next.text in "+-" and not self._tokens[self._at + 1].spaced)

    def _value(self, weakest: int = 0) -> Matrix:
        left = self._signed(max(weakest, _SIGN))
        while not self._starts_cell():
            symbol = self.next.text
            if weakest <= _RANGE and self.take(":"):
                left = self._range(left)
            elif symbol in _OPERATORS and _OPERATORS[symbol][0] >= weakest:
                self._at += 1
                left = self._combine(symbol, left, self._value(_OPERATORS[symbol][0] + 1))
            else:
                break
        return left

    def _signed(self, weakest: int) -> Matrix:
        if self.take("-"):
            return -1.0 * self._value(weakest)
        if self.take("+"):
            return self._value(weakest)
        value = self._atom()
        while self.take("'", ".'"):
            value = value.T
        return value

    def _combine(self, symbol: str, left: Matrix, right: Matrix) -> Matrix:
        single = left.size == 1, right.size == 1
        if not {"*": any(single), "/": single[1], "^": all(single)}.get(symbol, True):
            raise self.error(f"matrix algebra with {symbol} is not supported; use .{symbol} for each cell")
        try:
            self._check_size(math.prod(np.broadcast_shapes(left.shape, right.shape)))
        except ValueError:
            raise self.error(f"the two sides of {symbol} differ in size") from None
        return as_matrix(_OPERATORS[symbol][1](left.astype(float), right.astype(float)))

    def _range(self, first: Matrix) -> Matrix:
        step, last = as_matrix(1), self._value(_RANGE + 1)
        if self.take(":"):
            step, last = last, self._value(_RANGE + 1)
        if not first.size == step.size == last.size == 1:
            raise self.error("a range takes single numbers")
        count = np.floor((last.astype(float) - first) / step + 1e-10).item() + 1
        self._check_size(abs(count))
        return as_matrix(first + step * np.arange(count))

    def _atom(self) -> Matrix:
        token = self.next
        if token.kind == "number":
            self._at += 1
            return np.array([[float(token.text.lower().replace("d", "e"))]])
        if token.kind == "name":
            self._at += 1
            return self._named(token)
        if token.text not in ("(", "["):
            raise self.error()
        self._at += 1
        outer, self._in_matrix = self._in_matrix, token.text == "["
        value = self._matrix() if self._in_matrix else self._value()
        self.expect("]" if self._in_matrix else ")")
        self._in_matrix = outer
        return value

    def _named(self, token: Token) -> Matrix:
        called = self.next.text == "(" and not self._starts_cell()
        if token.text in self._variables:
            value = self._variables[token.text]
            if isinstance(value, MatlabError):
                raise value
            return value[np.ix_(*self.subscripts(value.shape))] if called else value
        if token.text in _FUNCTIONS and called:
            return as_matrix(_FUNCTIONS[token.text](self._atom().astype(float)))
        if token.text == "end" and self._end is not None:
            return as_matrix(self._end)
        if token.text in _CONSTANTS:
            return as_matrix(_CONSTANTS[token.text])
        raise MatlabError(token.line, f"{token.text} is not a known variable or a supported function")

    def _matrix(self) -> Matrix:
        rows: list[tuple[int, Matrix]] = []
        total = 0
        while self.next.text != "]":
            line, cells = self.next.line, []
            while self.next.text not in (";", "\n", "]"):
                cells.append(self._value())
                total += cells[-1].size
                self._check_size(total)
                if not (self.take(",") or self.next.spaced or self.next.text in (";", "\n", "]")):
                    raise self.error()
            self.take(";", "\n")
            if cells := [cell for cell in cells if cell.size]:
                if len({len(cell) for cell in cells}) > 1:
                    raise MatlabError(line, "the parts of this row differ in height")
                rows.append((line, np.concatenate(cells, axis=1)))
        if not rows:
            return np.empty((0, 0))
        width = Counter(row.shape[1] for _, row in rows).most_common(1)[0][0]
        for line, row in rows:
            if row.shape[1] != width:
                raise MatlabError(line, f"this row has {row.shape[1]} cells, and the others have {width}")
        return np.concatenate([row for _, row in rows])
