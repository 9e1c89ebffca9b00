"""Real EMHASS plans a battery from the manual's recipe, pasted into a shell."""

import json
import os
import socket
import subprocess
import time
from dataclasses import replace
from datetime import datetime
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

from hems_pv.config.http import HttpConfig
from hems_pv.core.site import iso_utc
from hems_pv.demo.broker import free_port
from hems_pv.outputs.web.server import HttpOutput
from tests.integrations.counterparts import eventually, isolated_python, json_server, recipe
from tests.support.forecast_snapshots import clear_forecast, snapshot
from tests.support.sites import KATHMANDU

SITE = KATHMANDU  # its half hours are not those of UTC
STEP_S = 1800


class Emhass:
    def __init__(self, port, daemon):
        self._address = f"127.0.0.1:{port}"
        self._daemon = daemon

    def run_recipe(self, sent, **parameters):
        self._daemon.publish(sent)
        script = recipe("battery-controllers.md", "pi.local:8723/forecast/emhass")
        script = script.replace("pi.local:8723", f"127.0.0.1:{self._daemon.port}")
        script = script.replace("localhost:5000", self._address)
        for key, value in parameters.items():
            script = script.replace('"$body"', f'"${{body%?}},\\"{key}\\":{value}}}"')
        return subprocess.run(["sh", "-c", script], env={"PATH": os.environ["PATH"]}).returncode

    def plan(self):
        with build_opener(ProxyHandler({})).open(f"http://{self._address}/api/v1/plan") as reply:
            return json.load(reply)["plan"]


def write_settings(folder, home_assistant):
    settings = {
        "set_use_pv": True,
        "set_use_battery": True,
        "set_use_adjusted_pv": False,
        "number_of_deferrable_loads": 0,
        "load_forecast_method": "csv",
    }
    secrets = {
        "hass_url": f"http://{home_assistant}/",
        "long_lived_token": "unused",
        "server_ip": "127.0.0.1",
        "time_zone": SITE.timezone.key,
        "Latitude": SITE.latitude,
        "Longitude": SITE.longitude,
    }
    (folder / "config.json").write_text(json.dumps(settings))
    (folder / "secrets.yaml").write_text(json.dumps(secrets))
    start = SITE.midnight(SITE.local_date(time.time()))
    load = [f"{iso_utc(start + step * STEP_S)},500\n" for step in range(48)]
    (folder / "data_load_forecast.csv").write_text("".join(load))


@pytest.fixture(scope="module")
def emhass(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("emhass"), free_port()
    about = {
        "currency": "EUR",
        "unit_system": {"temperature": "°C"},
        "time_zone": SITE.timezone.key,
    }
    environment = {
        "PORT": str(port),
        "DATA_PATH": str(folder),
        "CONFIG_PATH": str(folder / "config.json"),
        "SECRETS_PATH": str(folder / "secrets.yaml"),
        "OPTIONS_PATH": str(folder / "absent.json"),
        "LOGGING_LEVEL": "WARNING",
    }
    command = [isolated_python("HEMS_PV_EMHASS_PYTHON"), "-m", "emhass.web_server"]
    daemon = HttpOutput(HttpConfig(port=free_port()))
    with json_server(about) as home_assistant:
        write_settings(folder, home_assistant.address)
        daemon.start()
        with subprocess.Popen(command, env=environment, cwd=folder) as process:
            try:
                eventually(lambda: socket.create_connection(("127.0.0.1", port)).close())
                yield Emhass(port, daemon)
            finally:
                process.kill()
                daemon.stop()


def sunny(site=SITE, size=6):
    now = int(time.time())  # EMHASS plans from its own clock
    return snapshot(site, now, forecast=clear_forecast(site, now, sizes=(size,) * 4))


def column(plan, name):
    return np.array([row[name] for row in plan])


def step_means(plan, forecast, values):
    firsts = [forecast.index(datetime.fromisoformat(row["timestamp"]).timestamp()) for row in plan]
    return np.array([values[first : first + 2].mean() for first in firsts])


def test_the_plan_has_our_power_at_the_right_times_and_charges_from_it(emhass):
    sent = sunny()
    assert emhass.run_recipe(sent) == 0
    plan = emhass.plan()
    assert len(plan) == 48
    assert set(column(plan, "optim_status")) == {"Optimal"}
    expected_w = step_means(plan, sent.forecast, sent.forecast.power_w)
    assert expected_w.max() > 3000
    assert column(plan, "P_PV") == pytest.approx(expected_w, abs=1)
    assert column(plan, "P_batt")[expected_w > 500].min() < -100  # negative is charging

    assert emhass.run_recipe(sunny(size=0)) == 0
    dark = emhass.plan()
    assert not column(dark, "P_PV").any()
    assert column(dark, "P_grid").sum() > column(plan, "P_grid").sum() + expected_w.sum() / 2


def test_p10_reaches_a_cautious_plan(emhass):
    sent = sunny()
    assert emhass.run_recipe(sent, weather_forecast_pv_quantile_bias=1) == 0
    plan = emhass.plan()
    expected_w = step_means(plan, sent.forecast, sent.forecast.p10_w)
    assert column(plan, "P_PV") == pytest.approx(expected_w, abs=1)


def test_hourly_slots_give_the_same_plan(emhass):
    assert emhass.run_recipe(sunny(replace(SITE, slot_minutes=60))) == 0
    plan, fine = emhass.plan(), sunny().forecast
    assert column(plan, "P_PV") == pytest.approx(step_means(plan, fine, fine.power_w), abs=2)


def test_without_a_forecast_the_recipe_fails_and_leaves_the_plan_alone(emhass):
    assert emhass.run_recipe(sunny()) == 0
    before = emhass.plan()
    assert emhass.run_recipe(replace(sunny(), forecast=None)) != 0
    assert emhass.plan() == before
