"""A table of events, in the form in which a study and its manifest keep it."""

import base64
import hashlib
import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gridmend.cases.files.text import refusal
from gridmend.restoration.arrays import Floats, Ints

_ROW = np.dtype([("line", "<i4"), ("repair_hours", "<f8")])


@dataclass(frozen=True)
class Event:
    name: str
    repair_hours: dict[str, float | None]
    """By damaged line. None where the table does not say."""


@dataclass(frozen=True)
class EventTable:
    """It stays packed until an event is asked for, so that listing a lake's runs unpacks none."""

    count: int
    has_repairs: bool
    sha256: str
    """Of the unpacked content, since compressors differ."""
    packed: str = field(repr=False, compare=False)
    """Base64 of zlib of: one line of JSON with the names and each event's size, then the rows."""

    @classmethod
    def of(
        cls, events: Sequence[str], lines: Sequence[str], event_of: Ints, line_of: Ints, repair_hours: Floats
    ) -> "EventTable":
        """The arrays hold each damaged line of each event, sorted by event. NaN is a time not stated."""
        rows = np.empty(len(line_of), _ROW)
        rows["line"], rows["repair_hours"] = line_of, repair_hours
        sizes = np.bincount(event_of, minlength=len(events)).tolist()
        content = json.dumps([events, sizes, lines]).encode() + b"\n" + rows.tobytes()
        packed = base64.b64encode(zlib.compress(content, 1)).decode()
        return cls(len(events), bool(np.isfinite(repair_hours).any()), _sha256(content), packed)

    def event(self, index: int) -> Event:
        events, starts, lines, rows = self._unpacked
        damage = rows[starts[index] : starts[index + 1]].tolist()
        return Event(events[index], {lines[line]: None if math.isnan(at) else at for line, at in damage})

    @cached_property
    def _unpacked(self) -> tuple[list[str], Ints, list[str], Any]:
        try:
            content = zlib.decompress(base64.b64decode(self.packed))
        except (ValueError, zlib.error):
            content = b""
        if _sha256(content) != self.sha256:
            raise refusal("the event table is damaged", "stored study")
        names, _, rows = content.partition(b"\n")
        events, sizes, lines = json.loads(names)
        return events, np.cumsum([0, *sizes]), lines, np.frombuffer(rows, _ROW)


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
