import os
import runpy
from pathlib import Path

import pytest

LONGEST_FILES = ("test_notebooks.py", "test_wheel.py", "test_docs.py", "test_many_regions.py")


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no worker is left with one of them at the end."""
    items.sort(key=lambda item: item.path.name not in LONGEST_FILES)


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets; tests that need it skip without it."""
    folder = os.environ.get("BAYES_EPI_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set BAYES_EPI_DATA to the folder of public data sets")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def repository():
    return Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def sir(repository):
    """The documented example family, registered as "sir". Run, not imported, so that it is sent to workers by value."""
    return runpy.run_path(str(repository / "docs/examples/sir.py"))["Sir"]


@pytest.fixture(scope="session")
def demo_run():
    """The simulated outbreak, fitted once. Tests that change a run work on a copy."""
    import bayes_epi as be

    return be.open_study("demo").fit(progress=False)
