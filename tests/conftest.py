"""Settings and fixtures for all tests."""

import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The folder of the papers' data, which is other people's work and not part of the project."""
    beside_checkout = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SM_CAUSAL_DATA", beside_checkout))
    if not folder.is_dir():
        pytest.skip("the papers' data are absent; set SM_CAUSAL_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def real_data(data_folder):
    """Reads one of the papers' files; a column named date is parsed."""

    def read(name):
        frame = pd.read_csv(data_folder / name)
        return frame.assign(date=pd.to_datetime(frame["date"])) if "date" in frame else frame

    return read
