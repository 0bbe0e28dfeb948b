"""Where in its files each part of a case is, for messages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gridmend.cases.files.columns import SETTINGS_FILE
from gridmend.restoration.errors import Problem


@dataclass(frozen=True)
class Places:
    """By default, the files and rows that `write_case` gives."""

    settings_file: str = SETTINGS_FILE
    files: Mapping[str, str] = field(default_factory=dict)
    rows: Mapping[str, Sequence[int]] = field(default_factory=dict)

    def file(self, table: str) -> str:
        return self.files.get(table, f"{table}.csv")

    def row(self, table: str, index: int) -> int:
        return self.rows[table][index] if table in self.rows else index + 2

    def problem(self, table: str, index: int | None, field: str | None, message: str) -> Problem:
        return Problem(message, self.file(table), None if index is None else self.row(table, index), field)

    def setting(self, key: str, message: str) -> Problem:
        return Problem(message, self.settings_file, field=key)
