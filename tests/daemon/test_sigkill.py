"""SIGKILL at random moments loses at most the open slot."""

import multiprocessing
import random
import time
from collections import Counter
from itertools import count

import numpy as np
from numpy.testing import assert_allclose

from hems_pv.config import load_config
from hems_pv.core.series import History
from hems_pv.core.site import DAY_S
from hems_pv.daemon import model_store
from hems_pv.daemon.clock import SimulatedClock
from hems_pv.daemon.service import Daemon
from hems_pv.history.ring import RingBuffer
from tests.support.sites import at

KILLS = 200
START = at("2026-06-01T08:00Z")
IMPORT_START, IMPORT_SLOTS = START - 12 * DAY_S, 10 * 96
PHASES = ("polling", "importing", "retraining")


def telltale(moment):
    return 1000 + moment // 900 % 997


def live(config_path, now, closed, version, phase, begun):
    """Poll, import and retrain in turn, until killed. Tells the parent how far it got."""
    config = load_config(config_path)
    clock = SimulatedClock(now.value)
    daemon = Daemon(config, clock, inline=True)
    daemon.start()
    daemon.tick()
    begun.send(None)
    for _ in count():
        phase.value = 0
        for _ in range(6):
            clock.advance(300)
            now.value = clock.true_time
            daemon.tick()
            closed.value = clock.true_time // 900 * 900
        phase.value = 1
        version.value += 1
        storage = config.storage
        with RingBuffer.open(storage.directory, config.site.to_site(), 30) as ring:
            power = np.full(IMPORT_SLOTS, version.value)
            ring.add_imported(History.of(IMPORT_START, 900, power), overwrite=True)
            phase.value = 2
            model_store.retrain(config, ring, clock.true_time)
        begun.send(None)


def test_two_hundred_kills(make_home):
    home = make_home(weather={"provider": "none", "url": None}, storage={"capacity_days": 30})
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload([__name__])
    now, closed, version, phase = (processes.RawValue("d", 0) for _ in range(4))
    home.power = lambda _: telltale(now.value)
    rng, killed_while, expected, round_s = random.Random(8), Counter(), [], None
    for _ in range(KILLS):
        born = now.value = closed.value = max(START, now.value // 900 * 900 + 900)
        begun, teller = processes.Pipe(duplex=False)
        child = processes.Process(
            target=live, args=(home.config_path, now, closed, version, phase, teller)
        )
        child.start()
        try:
            assert begun.poll(60)
            if round_s is None:  # the first life shows how long a round takes here
                begun.recv()
                before = time.monotonic()
                assert begun.poll(60)
                round_s = time.monotonic() - before
            child.join(rng.uniform(0, 1.2 * round_s))
        finally:
            child.kill()
            child.join()
        assert child.exitcode == -9
        killed_while[PHASES[int(phase.value)]] += 1
        expected += range(int(born), int(closed.value), 900)
        with home.ring() as ring:
            ring.verify()
            imported = ring.read(IMPORT_START, IMPORT_START + 900 * IMPORT_SLOTS).power_w
        assert imported.min() == imported.max()
        assert model_store.load(home.config) is not None

    assert set(killed_while) == set(PHASES)
    assert not list(home.state.glob("*damaged*"))
    history = home.stored(START, int(now.value) // 900 * 900)
    by_day = np.array([start for start in expected if 7 * 3600 < start % DAY_S < 16 * 3600])
    assert len(by_day) > 20
    assert_allclose(history.power_w[(by_day - START) // 900], telltale(by_day))
