import runpy

import pytest

from tests.pages import DOCS


@pytest.fixture(scope="session")
def example():
    """The names that an example script defines."""
    return lambda name: runpy.run_path(str(DOCS / "examples" / f"{name}.py"))
