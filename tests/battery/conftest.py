import pytest

from tests.battery.cases import clean_frame


@pytest.fixture
def data():
    return clean_frame()
