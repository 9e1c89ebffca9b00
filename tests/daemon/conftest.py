import logging
from contextlib import ExitStack

import pytest

from tests.support.home import Home
from tests.support.sites import MUNICH, at


@pytest.fixture
def make_home(tmp_path, broker, caplog):
    caplog.set_level(logging.INFO, "hems_pv")
    with ExitStack() as homes:

        def make(start="2026-06-10T06:00Z", place=MUNICH, **overrides):
            return homes.enter_context(Home(tmp_path, broker.port, place, at(start), **overrides))

        yield make
    # The daemon survives its own bugs, so a test has to ask whether there were any.
    assert not [r.getMessage() for r in caplog.get_records("call") if r.name.endswith(".jobs")]


@pytest.fixture
def home(make_home):
    return make_home()
