import pytest

from tests.support.modbus import Rig


@pytest.fixture
def rig():
    with Rig() as started:
        yield started
