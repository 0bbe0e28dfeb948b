import pytest
from runs_support import Sandbox, lake_rows


@pytest.fixture
def box(tmp_path):
    with Sandbox(tmp_path) as sandbox:
        yield sandbox


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The rows of the small study, from a run to which nothing happened."""
    with Sandbox(tmp_path_factory.mktemp("undisturbed")) as sandbox:
        sandbox.run("--workers", "1")
        return lake_rows(sandbox.lake)
