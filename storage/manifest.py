"""What a run is: its whole study and case, and the software that computed it."""

import hashlib
import json
import platform
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from gridmend.cases import Study
from gridmend.restoration.errors import InputError
from gridmend.storage.store import StorageError

FORMAT_VERSION = 2
LIBRARIES = (
    *("gridmend", "numpy", "scipy", "networkx", "pyarrow", "prefect", "prefect-dask", "dask", "distributed"),
    *("clarabel", "cvxpy", "ecos", "highspy", "piqp", "pyscipopt"),
)
_ROWS_PER_PART = 4_000_000


@dataclass(frozen=True)
class Manifest:
    study: Study
    """Without its cluster, whose options may hold secrets."""
    run_id: str
    created: datetime
    scenarios_per_part: int
    """Scenario K is in file K // scenarios_per_part of each raw table, and so can never be there twice."""
    versions: dict[str, str]
    resumed_with: tuple[dict[str, str], ...] = ()
    """Other sets of versions that the run was resumed with."""

    @classmethod
    def new(cls, study: Study, run_id: str) -> "Manifest":
        case = study.case
        rows = len(study.methods) * max(len(case.loads), len(case.sources) * case.periods, 1)
        scenarios_per_part = min(max(_ROWS_PER_PART // rows, 100), 50_000)
        stored = replace(study, cluster=None)
        return cls(stored, run_id, datetime.now(UTC), scenarios_per_part, installed_versions())

    def resumed(self, study: Study) -> "Manifest":
        """The manifest for going on with `study`, which may ask for more scenarios but for no other rows."""
        differences = self.differences(study)
        if differences:
            shown = differences[:5] + [f"and {len(differences) - 5} more"] * (len(differences) > 5)
            raise InputError(
                f"run {self.run_id} of {self.study.name} was started with other input: {'; '.join(shown)}. "
                "Choose a new run id, or undo the change"
            )
        versions = installed_versions()
        known = versions in (self.versions, *self.resumed_with)
        return replace(
            self,
            study=replace(study, cluster=None, scenarios=max(study.scenarios, self.study.scenarios)),
            resumed_with=self.resumed_with if known else (*self.resumed_with, versions),
        )

    def differences(self, study: Study) -> list[str]:
        """Each setting or case field that would give `study` other rows than this run's."""
        return list(_differences(_identity(self.study), _identity(study), ""))

    @property
    def study_hash(self) -> str:
        """Equal for two runs exactly if they pose the same scenarios to the same methods."""
        return hashlib.sha256(json.dumps(_identity(self.study), sort_keys=True).encode()).hexdigest()

    def to_json(self) -> str:
        document = {
            "format": self.study.format,
            "run": self.run_id,
            "created": self.created.isoformat(),
            "scenarios": self.study.scenarios,
            "seed": self.study.seed,
            "hash": self.study_hash,
            "scenarios_per_part": self.scenarios_per_part,
            "versions": self.versions,
            "resumed_with": self.resumed_with,
            "study": self.study.to_dict(),
        }
        return json.dumps(document, indent=1)

    @classmethod
    def from_json(cls, content: bytes, url: str) -> "Manifest":
        try:
            document = json.loads(content)
            if document["format"] > FORMAT_VERSION:
                raise InputError(
                    f"{url} has lake format {document['format']}, which is newer than format "
                    f"{FORMAT_VERSION} of this gridmend; upgrade gridmend to open it"
                )
            return cls(
                study=Study.from_dict(document["study"]),
                run_id=document["run"],
                created=datetime.fromisoformat(document["created"]),
                scenarios_per_part=int(document["scenarios_per_part"]),
                versions=document["versions"],
                resumed_with=tuple(document["resumed_with"]),
            )
        except InputError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise StorageError(f"the manifest {url} is damaged: {error!r}") from error


def installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in LIBRARIES:
        try:
            versions[library] = version(library)
        except PackageNotFoundError:
            continue
    return versions


def _identity(study: Study) -> dict[str, Any]:
    """The study without the settings that change no row of the base."""
    neutral = replace(
        study,
        description="",
        scenarios=1,
        methods=tuple(sorted(study.methods)),
        cluster=None,
        thresholds=(),
        alternatives=(),
        scenario_timeout_s=None,
    )
    identity = neutral.to_dict()
    if study.events:
        identity["events"] = study.events.sha256
    return identity


def _differences(old: Any, new: Any, path: str) -> Iterator[str]:
    if old == new:
        return
    if path == "events":
        yield "the event table has changed"
    elif isinstance(old or {}, dict) and isinstance(new or {}, dict) and (old or new):
        old, new = old or {}, new or {}
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), f"{path}.{key}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and any(isinstance(x, dict) for x in old + new):
        if len(old) != len(new):
            yield f"{path} had {len(old)} entries and now has {len(new)}"
            return
        for before, after in zip(old, new, strict=True):
            # A row's first field is its name.
            yield from _differences(before, after, f"{path}[{next(iter(before.values()), '')}]")
    else:
        before, after = ("the default" if value is None else json.dumps(value) for value in (old, new))
        yield f"{path} was {before:.80} and is now {after:.80}"
