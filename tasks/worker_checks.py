"""Whether a worker is fit for a run: the driver's software, and the driver's lake."""

import functools
from dataclasses import dataclass

from gridmend.restoration.errors import GridmendError
from gridmend.storage.manifest import installed_versions
from gridmend.storage.store import Store

_own_versions = functools.cache(installed_versions)


@dataclass(frozen=True)
class Expectations:
    lake: str
    landmark: str
    """A file that only this driver has written, so a copy of the lake at the same path will not do."""
    versions: dict[str, str]

    def check_versions(self) -> None:
        faults = version_faults(self.versions, _own_versions())
        if faults:
            raise GridmendError(f"it has {', '.join(faults)}; install the same versions on every machine")

    def check_lake(self) -> None:
        try:
            Store(self.lake).read(self.landmark)
        except FileNotFoundError:
            raise GridmendError(
                f"it cannot see the lake {self.lake}; "
                "use a folder that every worker mounts at that path, or an object-store URL"
            ) from None


def version_faults(driver: dict[str, str], worker: dict[str, str]) -> list[str]:
    """Python's patch level changes neither pickles nor results.

    A solver that only one side has is no fault: an optional one may not be used, and its absence is
    reported by the method that needs it.
    """

    def level(name: str, version: str) -> str:
        return ".".join(version.split(".")[:2]) if name == "python" else version

    return [
        f"{name} {worker[name]} where the driver has {version}"
        for name, version in driver.items()
        if name in worker and level(name, worker[name]) != level(name, version)
    ]
