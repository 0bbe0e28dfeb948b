"""pydantic's findings about a study, reworded as problems that name the key and the fix."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from gridmend.cases.files.text import quoted, suggestion
from gridmend.cases.studies.study_file import Section
from gridmend.restoration.errors import InputError, Problem

Model = TypeVar("Model", bound=Section)


def validated(model: type[Model], content: Mapping[str, Any], file: str | None) -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        faults = error.errors()
    # A list whose items are all faulty is also reported as too short, which would mislead.
    faults = [fault for fault in faults if fault["type"] != "too_short" or not fault["input"]]
    raise InputError(dict.fromkeys(_problem(model, fault, file) for fault in faults))


def _key_paths(annotation: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        for name, field in annotation.model_fields.items():
            path = prefix + (field.alias or name)
            yield path
            yield from _key_paths(field.annotation, f"{path}.")
    for argument in get_args(annotation):
        yield from _key_paths(argument, prefix)


def _unknown_key(model: type[Section], location: tuple[str | int, ...]) -> str:
    """Points to the section that has this very key, or else to the nearest key of its own section."""
    *sections, key = (part for part in location if isinstance(part, str))
    if sections[:1] == ["fragility"]:
        del sections[1:]  # the construction's name
    paths = [path.rpartition(".") for path in _key_paths(model)]
    if homes := [section for section, _, name in paths if name == key]:
        homes[0] = homes[0].replace("fragility", "fragility.NAME")
        home = f"under [{homes[0]}]" if homes[0] else "at the top, above the first [section]"
        return f"unknown key here; {key!r} belongs {home}"
    siblings = [name for section, _, name in paths if section == ".".join(sections)]
    hint = suggestion(key, siblings, 0.6) or suggestion(key, map("".join, paths))
    return f"unknown key {quoted(key)}{hint}"


def _problem(model: type[Section], details: Any, file: str | None) -> Problem:
    location = details["loc"]
    if details["type"] == "extra_forbidden":
        message = _unknown_key(model, location)
    elif details["type"] == "missing":
        message = "this key is required"
    elif details["type"] == "value_error":
        message = str(details["ctx"]["error"])
    elif details["type"] == "tuple_type":
        message = "must be a list in [square brackets], or for sections [[double brackets]]"
    elif details["type"] in ("model_type", "dict_type"):
        message = "must be a section of keys"
    else:
        message = details["msg"].replace("Input should", "must").replace("Tuple should", "must")
        if location[:1] != ("cluster",):  # its options may hold secrets
            message += f", not {quoted(details['input'])}"
    field = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    return Problem(message, file, field=field.removeprefix("."))
