"""The template engine behind both pages."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from gridmend.reports.render import wording


@dataclass(frozen=True)
class Tile:
    """One headline figure."""

    value: str
    label: str


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("gridmend.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(amount=wording.amount, counted=wording.counted, factor=wording.factor)
    return environment


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(version=version("gridmend"), **context)
