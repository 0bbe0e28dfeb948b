"""An editable install finds any folder, so only this shows one that the wheel would lack."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_and_the_image_list_every_package():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    tops = [path.parent for path in ROOT.glob("*/py.typed")]
    folders = {path.parent.relative_to(ROOT) for top in tops for path in top.rglob("*.py")}
    assert {".".join(("gridmend", *folder.parts)) for folder in folders} == set(settings["packages"])
    assert {f"!{top.name}" for top in tops} <= set((ROOT / ".dockerignore").read_text().splitlines())
