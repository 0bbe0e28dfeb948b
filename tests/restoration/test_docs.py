import re
from dataclasses import fields
from pathlib import Path

from gridmend import restoration
from gridmend.restoration.options import METHOD_NAMES
from gridmend.restoration.paper.methods.methods import METHODS

ROOT = Path(__file__).parents[2]
API_PAGE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")


def test_the_example_runs():
    (example,) = re.findall(r"```python\n(.*?)```", API_PAGE, flags=re.DOTALL)
    exec(example, {})


def test_every_public_name_and_field_is_described():
    names = [
        *restoration.__all__,
        *(field.name for kind in (restoration.Plan, restoration.Options) for field in fields(kind)),
    ]
    assert [name for name in names if not re.search(rf"`{name}[`(]", API_PAGE)] == []


def test_the_offered_methods_are_those_that_exist():
    assert tuple(METHODS) == METHOD_NAMES


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
