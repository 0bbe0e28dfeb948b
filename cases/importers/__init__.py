"""Cases from OpenDSS, pandapower and MATPOWER, and plans back to pandapower."""

from gridmend.cases.importers.formats import from_pandapower, import_case
from gridmend.cases.importers.pandapower.export import to_pandapower

__all__ = ["from_pandapower", "import_case", "to_pandapower"]
