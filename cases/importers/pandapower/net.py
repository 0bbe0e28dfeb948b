"""Names and buses of a pandapower net, which every other table refers to."""

import json
import math
from collections import Counter
from collections.abc import Iterator

from gridmend.cases.importers.common.draft import Draft
from gridmend.cases.importers.pandapower.tables import Row, Tables
from gridmend.restoration.case import Bus


class Net:
    """The tables, and the draft that holds their buses."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.draft = Draft(tables.name)
        self.note = self.draft.account.note
        self._buses: dict[float, str | None] = {}
        self._add_buses()

    def named_rows(self, table: str) -> Iterator[tuple[str, Row]]:
        """A row goes by its name if no other row has that name, and else by its index."""
        uses = Counter(row.text("name").strip() for row in self.tables[table])
        for row in self.tables[table]:
            name = row.text("name").strip()
            yield name if name and uses[name] == 1 else f"{table.removeprefix('bus')}{row.index}", row

    def bus(self, row: Row, column: str) -> str | None:
        """The name of the bus that a cell refers to; None if that bus is out of service."""
        index = row.number(column)
        if index not in self._buses:
            raise row.error(column, f"there is no bus {index:g}")
        return self._buses[index]

    def in_service(self, table: str) -> Iterator[tuple[str, str, Row]]:
        """The name, bus and row of each working element in a table of elements with one bus."""
        for name, row in self.named_rows(table):
            bus = self.bus(row, "bus")
            if bus is not None and row.flag("in_service", True):
                yield name, bus, row
            else:
                self.note("Dropped", f"{table} rows out of service", name)

    def _add_buses(self) -> None:
        old_places = {row.index: row for row in self.tables["bus_geodata"]}
        lows, highs = [], []
        for name, row in self.named_rows("bus"):
            if not row.flag("in_service", True):
                self.note("Dropped", "buses out of service, with their branches", name)
                self._buses[row.index] = None
                continue
            x, y = _coordinates(row, old_places.get(row.index))
            self._buses[row.index] = self.draft.add_bus(Bus(name, row.positive("vn_kv"), x, y))
            low, high = row.number("min_vm_pu", 0), row.number("max_vm_pu", 2)
            if 0 < low < high < 2:
                lows.append(low)
                highs.append(high)
        if lows:
            self.draft.band_pu = min(lows), max(highs)


def _coordinates(row: Row, old_place: Row | None) -> tuple[float, float] | tuple[None, None]:
    try:
        if old_place is not None:
            x, y = old_place.cells["x"], old_place.cells["y"]
        else:
            point = row.cells["geo"]
            x, y = (json.loads(point) if isinstance(point, str) else point)["coordinates"][:2]
        return (float(x), float(y)) if math.isfinite(float(x) + float(y)) else (None, None)
    except (KeyError, TypeError, ValueError):
        return None, None
