"""The notebook, in a real kernel."""

import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[1] / "docs" / "ih-cut-by-cut.ipynb"


def test_it_runs_draws_and_reads_its_lake(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    homes = {"PREFECT_HOME": str(tmp_path / "prefect"), "IPYTHONDIR": str(tmp_path / "ipython")}
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "MPL"))
    }
    NotebookClient(notebook, timeout=240).execute(cwd=str(tmp_path), env=inherited | homes)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 1
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert any("worst_sigma" in output.get("text", "") for output in outputs)
