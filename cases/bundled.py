"""The cases and studies that come with gridmend."""

import os
from pathlib import Path

from gridmend.cases.files.text import suggestion, warn
from gridmend.restoration.errors import InputError, Problem

_DATA = Path(__file__).parent / "data"

CASE_DESCRIPTIONS = {
    "baran-wu-32": "Baran and Wu's feeder without its substation, with three generators",
    "baran-wu-33": "Baran and Wu's feeder as published, with its substation",
    "ieee-123": "a balanced equivalent of the IEEE 123-node feeder, with three generators",
    "ieee-123-feeder": "the IEEE 123-node feeder on its phases, with 15 switches and local sources",
    "ieee-123-solar": "ieee-123 with fuel limits, batteries, solar and a demand profile",
    "standin-62": "our own stand-in for the paper's 62-bus system, with generators and batteries",
    "standin-62-solar": "the 62-bus stand-in with solar and a demand profile",
}


def bundled_cases() -> dict[str, Path]:
    return {name: _DATA / name for name in CASE_DESCRIPTIONS}


def bundled_studies() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in (_DATA / "studies").glob("*.toml")))


def locate(
    name_or_path: str | os.PathLike[str], bundled: dict[str, Path], noun: str, base: Path = Path()
) -> Path:
    """A folder of the user's that holds a case or study comes before a bundled one of the same name."""
    text = os.fspath(name_or_path)
    path = base / os.path.expanduser(text)
    if isinstance(name_or_path, str) and text in bundled:
        if not os.path.isfile(path / f"{noun}.toml"):
            return bundled[text]
        warn(Problem(f"using the folder {text!r}, not the bundled {noun} of that name"))
    if text and os.path.exists(path):
        return path
    hint = suggestion(text, bundled, 0.6) or f"; the bundled ones are {', '.join(bundled)}"
    raise InputError(f"no {noun} {text!r}: it is neither bundled nor a path that exists{hint}")
