"""Follows each generator through a script, since OpenDSS keeps its rating and its dispatch in one `kW`."""

import json
import re
from collections import defaultdict
from typing import Any

from gridmend.cases.importers.opendss.circuit import Rating

_DEFAULT_KW = 1000
_SETS_KW = re.compile(r"\b(kw|like)\s*=", re.I)
_DISPATCH = {"kw", "pf", "kvar"}


def stated_properties(dss: Any) -> dict[str, Any]:
    """Those of the active element that the script has set, the latest last."""
    return {key.lower().replace("pct", "%"): value for key, value in json.loads(dss.Element.ToJSON()).items()}


class RatingWatch:
    def __init__(self, dss: Any) -> None:
        self._dss = dss
        self.ratings: dict[str, Rating] = defaultdict(Rating)

    def look(self, command: str = "") -> None:
        """At the element that this command touched."""
        if not self._dss.Basic.NumCircuits():
            self.ratings.clear()
            return
        kind, _, name = self._dss.Element.Name().lower().partition(".")
        if kind != "generator":
            return
        stated, rating = stated_properties(self._dss), self.ratings[name]
        kva = stated.get("kva")
        if rating.kva not in (None, kva):
            # Another kVA is another machine.
            rating = self.ratings[name] = Rating()
        rating.kva = kva
        # The engine lists its default kW as stated, also while a definition goes on over further lines.
        if (kw := stated.get("kw") or 0) != _DEFAULT_KW or _SETS_KW.search(command):
            rating.highest_kw = max(rating.highest_kw or 0, kw)
        # A later dispatch makes the engine overwrite Maxkvar.
        if "maxkvar" in stated and not _DISPATCH & set(list(stated)[list(stated).index("maxkvar") :]):
            rating.max_kvar = max(stated["maxkvar"], 0)
