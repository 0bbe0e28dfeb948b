"""A study: a case, what varies in it, and how its scenarios are solved."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from gridmend.cases.bundled import bundled_cases, bundled_studies, locate
from gridmend.cases.case_data import case_from_data, case_to_data
from gridmend.cases.checks.validation import check_case, raise_problems
from gridmend.cases.files.columns import SETTINGS_FILE, format_of
from gridmend.cases.files.text import check_format, read_toml, refusal, warn
from gridmend.cases.reading import read_case
from gridmend.cases.studies.alternatives.checks import alternative_doubts, alternative_faults
from gridmend.cases.studies.changes import changed_case
from gridmend.cases.studies.damage.checks import damage_faults
from gridmend.cases.studies.damage.drawing import listed_scenarios
from gridmend.cases.studies.damage.event_file import read_events
from gridmend.cases.studies.damage.events import EventTable
from gridmend.cases.studies.study_checks import variation_faults
from gridmend.cases.studies.study_errors import validated
from gridmend.cases.studies.study_file import (
    DEFAULT_METHODS,
    STUDY_FORMAT,
    Alternative,
    Cluster,
    Fragility,
    Solver,
    StudyFile,
    StudySettings,
    Threshold,
    Variation,
)
from gridmend.restoration.case import Case, Model
from gridmend.restoration.errors import InputError, Problem
from gridmend.restoration.options import Options, refuse_uncovered

_STUDY_FILE = "study.toml"
_STORED = "stored study"
# Keys of [solver], and the fields of `Options` that they set.
_OPTION_FIELDS = {
    **{key: key for key in ("gap", "time_limit_s", "node_limit", "engine", "misocp_solver")},
    "cvxpy_solver": "solver",
}
_PLAIN_FIELDS = (
    "name",
    "description",
    "scenarios",
    "seed",
    "methods",
    "vary",
    "fragility",
    "cluster",
    "thresholds",
    "alternatives",
)


@dataclass(frozen=True, kw_only=True)
class Study:
    """Self-contained: it needs no file once loaded. Vary it with `dataclasses.replace`."""

    name: str
    case: Case = field(repr=False)
    """With the study's fixed changes made."""
    description: str = ""
    scenarios: int = 100
    seed: int = 0
    methods: tuple[str, ...] = DEFAULT_METHODS
    vary: Variation = field(default_factory=Variation)
    fragility: Mapping[str, Fragility] = field(default_factory=dict)
    events: EventTable | None = None
    """The table that `vary.events` names, as it was when the study was read."""
    options: Options = field(default_factory=Options)
    misocp_scenarios: int | None = None
    """`misocp` runs on this many scenarios, from the first. None is all."""
    scenario_timeout_s: float | None = None
    """After this long a scenario counts as hung. None leaves the choice to the flow."""
    cluster: Cluster | None = None
    thresholds: tuple[Threshold, ...] = ()
    alternatives: tuple[Alternative, ...] = ()

    def methods_for(self, scenario: int) -> tuple[str, ...]:
        if self.misocp_scenarios is None or scenario < self.misocp_scenarios:
            return self.methods
        return tuple(method for method in self.methods if method != "misocp")

    @property
    def is_enumerated(self) -> bool:
        """Whether its scenarios are a whole list of contingencies, and so no sample."""
        return self.vary.contingencies is not None

    @property
    def format(self) -> int:
        """The oldest that holds the whole study, so that one of format 1 keeps its hash."""
        return STUDY_FORMAT if self.vary.needs_format_2 or self.alternatives else format_of(self.case)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, with the keys of a study file and the whole case. Cluster options are included."""
        settings = validated(StudySettings, self._settings(), None)
        always = {"format": self.format, "scenarios": settings.scenarios, "seed": settings.seed}
        stated = settings.model_dump(mode="json", by_alias=True, exclude_defaults=True)
        events = {"events": asdict(self.events)} if self.events else {}
        return {**always, "methods": list(self.methods), **stated, "case": case_to_data(self.case), **events}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False, separators=(",", ":"))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Study":
        try:
            check_format(data.get("format"), STUDY_FORMAT, _STORED)
            stated = {key: data[key] for key in data if key not in ("case", "events")}
            events = EventTable(**data["events"]) if "events" in data else None
            return _study(
                validated(StudySettings, stated, _STORED), case_from_data(data["case"]), events, _STORED
            )
        except (AttributeError, KeyError, TypeError) as error:
            raise refusal(f"the content is damaged ({error!r})", _STORED) from error

    @classmethod
    def from_json(cls, text: str | bytes) -> "Study":
        try:
            data = json.loads(text)
        except ValueError as error:
            raise refusal(f"not valid JSON: {error}", _STORED) from error
        return cls.from_dict(data)

    def _settings(self) -> dict[str, Any]:
        solver = {key: getattr(self.options, name) for key, name in _OPTION_FIELDS.items()}
        solver |= {"misocp_scenarios": self.misocp_scenarios, "scenario_timeout_s": self.scenario_timeout_s}
        return {**{name: getattr(self, name) for name in _PLAIN_FIELDS}, "solver": solver}


def load_study(
    name_or_path: str | os.PathLike[str] | Study,
    *,
    scenarios: int | None = None,
    seed: int | None = None,
    methods: str | Sequence[str] | None = None,
) -> Study:
    """Reads a bundled study or a TOML file, or checks a `Study`. The keywords override what it says."""
    if isinstance(name_or_path, Study):
        study = name_or_path
        check_case(study.case)
    else:
        study = read_study(locate(name_or_path, bundled_studies(), "study"))
    if isinstance(methods, str):
        methods = [method.strip() for method in methods.split(",")]
    overrides = {"scenarios": scenarios, "seed": seed, "methods": methods}
    content = study._settings() | {key: value for key, value in overrides.items() if value is not None}
    if methods is not None:
        content["thresholds"] = _thresholds_of(study.thresholds, methods)
    return _study(validated(StudySettings, content, None), study.case, study.events, None)


def _thresholds_of(thresholds: tuple[Threshold, ...], methods: Sequence[str]) -> list[Threshold]:
    for each in thresholds:
        if each.method not in (None, *methods):
            warn(Problem(f"the threshold on {each.metric} is left out, because {each.method} is not run"))
    return [each for each in thresholds if each.method in (None, *methods)]


def read_study(path: Path, model: Model | None = None) -> Study:
    """`model` overrides the study's own."""
    if path.is_dir():
        if not (path / _STUDY_FILE).is_file():
            raise refusal(f"a study is a TOML file, and this folder has no {_STUDY_FILE}", str(path))
        path /= _STUDY_FILE
    content = read_toml(path)
    if path.name == SETTINGS_FILE and "case" not in content:
        raise refusal("this file belongs to a case; a study names its case with the key `case`", str(path))
    check_format(content.get("format", STUDY_FORMAT), STUDY_FORMAT, path.name)
    default_name = path.resolve().parent.name if path.name == _STUDY_FILE else path.stem
    stated = validated(StudyFile, {"name": default_name, **content}, path.name)
    changes = stated.changes if model is None else stated.changes.model_copy(update={"model": model})
    base = _base_case(stated.case, path, "feeder" if changes.model == "feeder" else None)
    case = changed_case(base, changes, stated.vary, path.name, stated.format)
    if model is not None:
        # Only the case is asked for, and the study's methods and repairs may not cover that model.
        return Study(name=stated.name, case=case)
    events = _events(stated.vary.events, path, case) if stated.vary.events else None
    stated = _sized(stated, listed_scenarios(case, stated.vary, events), path.name)
    study = _study(stated, case, events, path.name)
    for key, doubt in alternative_doubts(case, stated):
        warn(Problem(doubt, path.name, field=key))
    return study


def _events(file: str, study_file: Path, case: Case) -> EventTable:
    path = study_file.parent / os.path.expanduser(file)
    if not os.path.isfile(path):
        message = f"no file {file!r} (a path starts from the study file's folder)"
        raise refusal(message, study_file.name, "vary.events")
    return read_events(path, case)


def _sized(stated: StudyFile, listed: int | None, file: str) -> StudyFile:
    """The number of contingencies is a study's size, and that of events its default size."""
    is_stated = "scenarios" in stated.model_fields_set
    if not listed or (is_stated and stated.vary.events):
        return stated
    if is_stated and stated.scenarios != listed:
        warn(Problem(f"not used; the study has {listed:,} contingencies", file, field="scenarios"))
    return stated.model_copy(update={"scenarios": listed})


def _base_case(name_or_path: str, study_file: Path, model: Model | None) -> Case:
    studies = bundled_studies()
    try:
        path = locate(name_or_path, bundled_cases() | studies, "case", study_file.parent)
    except InputError as error:
        message = f"{error} (a path starts from the study file's folder)"
        raise refusal(message, study_file.name, "case") from error
    return read_study(path, model).case if path in studies.values() else read_case(path, model)


def _study(settings: StudySettings, case: Case, events: EventTable | None, file: str | None) -> Study:
    solver: Solver = settings.solver
    faults = [(f"vary.{key}", fault) for key, fault in variation_faults(case, settings.vary)]
    faults += damage_faults(case, settings, events)
    if file != _STORED:  # They were checked when it was stored, and every worker would pay again.
        faults += alternative_faults(case, settings)
    for number, threshold in enumerate(settings.thresholds, start=1):
        if threshold.method not in (None, *settings.methods):
            faults.append((f"thresholds[{number}].method", f"the study does not run {threshold.method}"))
    options = Options(**{name: getattr(solver, key) for key, name in _OPTION_FIELDS.items()})
    for key, asked in (("methods", (settings.methods, Options())), ("solver.engine", ((), options))):
        try:
            refuse_uncovered(case.model, *asked)
        except InputError as error:
            faults.append((key, str(error)))
    limit = solver.misocp_scenarios
    if settings.methods == ("misocp",) and limit is not None and limit < settings.scenarios:
        faults.append(("solver.misocp_scenarios", "leaves scenarios with no method; add one, or run fewer"))
    raise_problems(Problem(fault, file, field=key) for key, fault in faults)
    return Study(
        case=case,
        events=events if settings.vary.events else None,
        options=options,
        misocp_scenarios=solver.misocp_scenarios,
        scenario_timeout_s=solver.scenario_timeout_s,
        **{name: getattr(settings, name) for name in _PLAIN_FIELDS},
    )
