import pytest

from hems_pv.config import load_config, weather
from hems_pv.core.errors import InputError
from hems_pv.weather import providers
from tests.support.weather import NOW, value_at


@pytest.fixture
def load(tmp_path):
    def load(text):
        path = tmp_path / "hems-pv.toml"
        path.write_text(f'[site]\nlatitude=48\nlongitude=11\ntimezone="UTC"\n[weather]\n{text}\n')
        return load_config(path).weather

    return load


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('provider = "openmeteo"', 'did you mean "open-meteo"'),
        ('provider = "dwd"', "choose from file, met-norway, open-meteo, none"),
        ('provider = "file"', "needs a path"),
        ('fallback = "met-norway"', "set contact"),
        ('fallback = "open-meteo"', "two different providers"),
        ('contact = "me"', "e-mail or web address"),
        ('contact = "a@example.org\\nX: y"', "e-mail or web address"),
        ('url = "localhost:8080"', "such as"),
        ('url = "http://127.0.0.1:port"', "such as"),
        ('url = "http://me:s3cret@127.0.0.1"', "no login"),
        ('url = "http://127.0.0.1/?apikey=s3cret"', "no query"),
        ("models = []", "1 to 6"),
        ('models = ["a&b"]', "model names"),
        ('api_key = "s3cret"\napi_key_env = "KEY"', "only one of"),
    ],
)
def test_a_mistake_gets_its_cure(load, text, words):
    with pytest.raises(InputError, match=words) as caught:
        load(text)
    assert "s3cret" not in str(caught.value)


def test_settings_are_taken_as_people_type_them(load):
    settings = load(
        'provider = "Open_Meteo"\nurl = " http://127.0.0.1:80/om/v1/forecast/"\n'
        'models = "ICON_seamless, gfs_seamless,icon_seamless"'
    )
    assert (settings.provider, settings.url) == ("open-meteo", "http://127.0.0.1:80/om")
    assert settings.models == ("icon_seamless", "gfs_seamless")


@pytest.mark.parametrize("text", ['api_key = "s3cret"', 'api_key_file = "k"', 'api_key_env = "K"'])
def test_the_key_has_three_sources_and_is_not_shown(load, tmp_path, monkeypatch, text):
    (tmp_path / "k").write_text("s3cret\n")
    monkeypatch.setenv("K", "s3cret")
    settings = load(text)
    assert settings.key == "s3cret" and "s3cret" not in repr(settings)


def test_the_fallback_can_have_a_server_of_its_own(start, server):
    server.script = lambda request: None if request.path.startswith("/met") else (503, b"")
    service = start(fallback="met-norway", contact="example.org", fallback_url=f"{server.url}/met")
    assert service.refresh(NOW)


NEW_PROVIDER = """
import numpy as np
from hems_pv.weather import resample
from hems_pv.weather.provider import Fetched, Provider

class Steady(Provider):
    title = "Steady Sky"

    def fetch(self, now, version):
        span = resample.grid(np.array([0, 86400]) + int(now // 3600 * 3600))
        return Fetched(resample.table(span, {"cloud_cover": np.full(len(span), 25.0)}))

PROVIDER = Steady
"""


def test_one_new_file_is_a_provider(start, tmp_path, monkeypatch):
    (tmp_path / "steady_sky.py").write_text(NEW_PROVIDER)
    monkeypatch.setattr(weather, "_PROVIDER_FOLDER", tmp_path)
    monkeypatch.setattr(providers, "__path__", [str(tmp_path)])
    assert start(provider="steady-sky").refresh(NOW)
    assert value_at(start(provider="steady-sky").current(NOW), "cloud_cover", NOW) == 25
