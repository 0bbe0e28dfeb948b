"""Whether a worker is fit for a run: the driver's software, and the driver's lake."""

import functools
from dataclasses import dataclass, field

from gridmend.restoration.errors import GridmendError
from gridmend.storage import Run, open_lake
from gridmend.storage.manifest import installed_versions
from gridmend.storage.store import Store

_own_versions = functools.cache(installed_versions)


@dataclass(frozen=True)
class RunAddress:
    """Where a worker finds a run, and what the driver expects of it."""

    lake: str
    study_name: str
    run_id: str
    landmark: str
    """A file that only this driver has written, so a copy of the lake at the same path will not do."""
    versions: dict[str, str] = field(compare=False)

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


@functools.lru_cache(maxsize=2)
def open_checked(address: RunAddress) -> Run:
    """Once for each driver, which spares every later batch six requests to an object store."""
    address.check_versions()
    address.check_lake()
    return open_lake(address.lake).run(address.study_name, address.run_id)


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
