import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hems_pv.cli.main import main
from hems_pv.config import load_config
from hems_pv.core.errors import InputError

GOOD = """\
[site]
latitude = 48.14
longitude = 11.58
timezone = "Europe/Berlin"
peak_power_w = 8000

[[inverter]]
host = "inverter.local"

[mqtt]
username = "pv"
password = "s3cret"

[storage]
directory = "state"
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "hems-pv.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_as_people_save_it(path, encoding, newline):
    path.write_bytes(f"# Süddach\n{GOOD}".replace("\n", newline).encode(encoding))
    config = load_config(path)
    assert config.site.to_site().timezone.key == "Europe/Berlin"
    assert config.storage.directory == path.parent / "state"
    assert config.http is None
    assert "s3cret" not in repr(config)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("latitude", "lattitude", 'site.lattitude: unknown key; did you mean "latitude"?'),
        ("latitude", "lat", 'did you mean "latitude"?'),
        ("latitude = 48.14", "", "site.latitude: is missing; add the line latitude ="),
        ("[mqtt]", "[mqqt]", 'mqqt: unknown key; did you mean "mqtt"?'),
        ("[site]\n", "", "latitude: unknown key here; it belongs under [site]"),
        ("peak_power_w", "azimuth", "the panels' angles are learned"),
        ("48.14", "148.14", "site.latitude: must be less than or equal to 90"),
        ("48.14", "48,14", "decimals with a point"),
        ("48.14", '"48,14"', "site.latitude: must be a number"),
        ("48.14", "true", "site.latitude: must be a number"),
        ("= 48.14", "=\N{NO-BREAK SPACE}48.14", "retype its spaces"),
        ("8000", "8.2", "for 8.2 kWp write 8200"),
        ("8000", "8 kW", "without a unit"),
        ("Europe/Berlin", "Berlin", 'did you mean "Europe/Berlin"?'),
        ("[[inverter]]", "[inverter]", "write [[inverter]] with double brackets"),
        ('"inverter.local"', "192.168.1.20", "put text in quotes"),
        ('"inverter.local"', "“inverter.local”", "straight quotes"),
        ("inverter.local", "http://inverter.local", "inverter[1].host: must be a bare name"),
        ('"s3cret"', "s3cret", "put text in quotes"),
        ("password", "pasword", 'did you mean "password"?'),
        ("[storage]", "[mqtt]", "each [section] once"),
        ("inverter.local", "192.168.1.020", "without leading zeros"),
        ("inverter.local", "192.168.20", "four numbers"),
        ("11.58", "011.58", "without leading zeros"),
        ('"s3cret"', '"s3cret', "close the quotes"),
        ('"s3cret"', '"s3cret"1"', "in single quotes"),
        ("Europe/Berlin", "CEST", 'use a name like "Europe/Berlin"'),
        ("Europe/Berlin", "UTC+1", 'use a name like "Europe/Berlin"'),
        ("[mqtt]", "unit = 3\n[mqtt]", "write unit_id = 3"),
        ("[mqtt]", "pv_modules = 1\n[mqtt]", "square brackets"),
        ("[mqtt]", '[mqtt]\ntls = "true"', "mqtt.tls: must be true or false, without quotes"),
        ("[mqtt]", "[curtailment]\nexport_limit_w = 4.6\n[mqtt]", "is in W, not kW"),
        ('"state"', "2026", "storage.directory: must be a path"),
    ],
)
def test_a_mistake_gets_the_key_the_reason_and_a_suggestion(path, old, new, expected):
    path.write_text(GOOD.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError) as error:
        load_config(path)
    assert expected in str(error.value)
    assert "s3cret" not in str(error.value)


@given(st.integers(0, len(GOOD)), st.integers(0, 12), st.text('[]"=.,# \n\\a1-/~{}', max_size=5))
def test_any_slip_of_the_keyboard_loads_or_is_explained(path, position, dropped, typed):
    path.write_text(GOOD[:position] + typed + GOOD[position + dropped :])
    try:
        assert -90 <= load_config(path).site.latitude <= 90
    except InputError as error:
        assert str(path) in str(error)


def test_a_missing_file_exits_with_2_and_names_the_cure(path, capsys):
    assert main(["run", "--config", str(path)]) == 2
    assert "hems-pv init" in capsys.readouterr().err


def test_the_manuals_example_loads(path):
    page = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text()
    path.write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert load_config(path).inverter[0].profile == "sunspec"
