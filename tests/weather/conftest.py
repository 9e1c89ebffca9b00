import pytest

from hems_pv.weather.service import WeatherService
from tests.support.weather import configure, scripted_server


@pytest.fixture
def server():
    with scripted_server() as running:
        yield running


@pytest.fixture
def start(server, tmp_path):
    """Starts the service as the daemon would, each time on the same state directory."""
    return lambda **settings: WeatherService(*configure(tmp_path, server.url, **settings))
