import pkgutil
import re
from dataclasses import fields
from pathlib import Path

from gridmend import restoration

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


def names_on_the_page():
    """Every dotted name in the first column of the page's tables. A bare name is beside the one before it."""
    names, module = [], None
    for row in re.findall(r"^\| (.*?) \|", API_PAGE, flags=re.MULTILINE):
        if heading := re.fullmatch(r"In `(gridmend[\w.]*)`", row):
            module = heading[1]
        elif row in ("Field", "Name"):
            module = None
        else:
            beside = module
            for name in re.findall(r"`([\w.]+)[`(]", row):
                if beside and not name.startswith("gridmend."):
                    name = f"{beside.rsplit('.', name.count('.'))[0]}.{name}"
                if name.startswith("gridmend."):
                    names.append(name)
                    beside = name.rpartition(".")[0]
    return names


def test_every_name_on_the_page_imports():
    names = names_on_the_page()
    assert {"gridmend.restoration.Source", "gridmend.reports.plan_text.describe_plan"} <= set(names)
    names += [f"gridmend.restoration.{name}" for name in ("Plan", "Comparison", "NoPlanError", "InputError")]
    names += ["gridmend.cases.Study", "gridmend.cases.Scenario"]
    names += ["gridmend.flows.RunResult", "gridmend.flows.RunProgress"]
    names += [f"gridmend.storage.{name}" for name in ("Lake", "Run", "StorageError")]
    for name in names:
        assert callable(pkgutil.resolve_name(name)), name


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
