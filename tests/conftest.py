import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets; tests that need it skip without it."""
    folder = os.environ.get("BAYES_EPI_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set BAYES_EPI_DATA to the folder of public data sets")
    return Path(folder).resolve()
