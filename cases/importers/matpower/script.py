"""Follows the assignments of a MATPOWER case file, and returns the tables as they stand at its end."""

from dataclasses import dataclass, field

import numpy as np

from gridmend.cases.importers.matpower.matlab_expression import Expression, Matrix, as_matrix
from gridmend.cases.importers.matpower.matlab_tokens import MatlabError, Token, statements

TABLES = ("baseMVA", "bus", "gen", "branch")


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# MATPOWER's named columns, in the order in which each function returns them.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_DISPLAY_ONLY = {"clc", "close", "disp", "display", "format", "fprintf", "warning"}
_CONTROL_FLOW = {"for", "if", "parfor", "switch", "try", "while"}


@dataclass
class Script:
    prefix: str = "mpc."
    """Empty in version 1 files, which return each table by itself."""
    variables: dict[str, Matrix | MatlabError] = field(default_factory=dict)
    edited_lines: list[int] = field(default_factory=list)
    """Where a statement changed one of `TABLES` after it was written out."""

    def table(self, name: str) -> Matrix | None:
        value = self.variables.get(self.prefix + name)
        return None if isinstance(value, MatlabError) else value

    @property
    def other_fields(self) -> list[str]:
        used = {self.prefix + name for name in (*TABLES, "version")}
        return [name for name in self.variables if "." in name and name not in used]


def read_script(text: str) -> Script:
    script = Script()
    for position, tokens in enumerate(statements(text)):
        first = tokens[0]
        if first.text == "function" and position == 0:
            returns_struct = len(tokens) > 2 and tokens[2].text == "="
            bracketed = len(tokens) > 3 and tokens[3].text == "]"
            script.prefix = f"{tokens[1 + bracketed].text}." if returns_struct or bracketed else ""
        elif first.text in ("function", "return", "end", "endfunction"):
            break
        else:
            try:
                with np.errstate(all="ignore"):
                    _follow(script, tokens)
            except RecursionError:
                raise MatlabError(first.line, "the brackets are nested too deeply") from None
    return script


def _follow(script: Script, tokens: list[Token]) -> None:
    first, texts = tokens[0], [token.text for token in tokens]
    if first.text in _CONTROL_FLOW:
        raise MatlabError(first.line, f"`{first.text}` is not supported, and may change the data")
    if texts == ["define_constants"]:
        for constants in INDEX_FUNCTIONS.values():
            script.variables.update({name: as_matrix(value) for name, value in constants.items()})
    elif first.text == "[" and (function := _index_function(texts)):
        names = [text for text in texts[1 : texts.index("]")] if text != ","]
        script.variables.update(zip(names, map(as_matrix, function.values()), strict=False))
    elif first.kind == "name" and "=" in texts:
        _assign(script, tokens)
    elif not (first.text in _DISPLAY_ONLY or (first.text == "clear" and not script.variables)):
        shown = "".join(" " * token.spaced + token.text for token in tokens[:12]).strip()
        raise MatlabError(first.line, f"{shown!r} is not understood, and may change the data")


def _index_function(texts: list[str]) -> dict[str, int] | None:
    tail = [text for text in texts[texts.index("]") + 1 :] if text not in ("(", ")")]
    return INDEX_FUNCTIONS.get(tail[1]) if len(tail) == 2 and tail[0] == "=" else None


def _assign(script: Script, tokens: list[Token]) -> None:
    name = tokens[0].text
    struct = script.prefix.rstrip(".")
    data = {script.prefix + table for table in TABLES}
    starts_empty = "".join(token.text for token in tokens[1:6]) in ("=struct", "=struct()", "=[]")
    if name == struct and starts_empty and data.isdisjoint(script.variables):
        return
    is_data = name == struct or name in data
    try:
        value = _new_value(Expression(tokens[1:], script.variables), script.variables.get(name))
        if name == struct:
            raise MatlabError(tokens[0].line, f"{name} is replaced as a whole")
    except MatlabError as error:
        if is_data:
            raise
        script.variables[name] = error
        return
    if is_data and name in script.variables:
        script.edited_lines.append(tokens[0].line)
    script.variables[name] = value


def _new_value(expression: Expression, old: Matrix | MatlabError | None) -> Matrix:
    if expression.take("="):
        return expression.rest()
    if old is None or isinstance(old, MatlabError):
        raise old or expression.error("a part of a matrix is set before the matrix exists")
    rows, columns = expression.subscripts(old.shape)
    expression.expect("=")
    value = expression.rest()
    if value.shape == (0, 0) and len(columns) == old.shape[1]:
        return np.delete(old, rows, axis=0)
    shape = len(rows), len(columns)
    if value.size != 1 and value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
        raise expression.error("the two sides of = differ in size")
    new = old.astype(float)
    new[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
    return new
