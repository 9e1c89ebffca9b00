"""Places on Earth that between them have every awkward kind of day."""

from datetime import datetime
from zoneinfo import ZoneInfo

from hems_pv.core.site import Site

MUNICH = Site(48.14, 11.58, ZoneInfo("Europe/Berlin"), peak_power_w=8000)
ADELAIDE = Site(-34.93, 138.6, ZoneInfo("Australia/Adelaide"), peak_power_w=8000)
KATHMANDU = Site(27.7, 85.32, ZoneInfo("Asia/Kathmandu"), peak_power_w=8000)
SANTIAGO = Site(-33.45, -70.67, ZoneInfo("America/Santiago"), peak_power_w=8000)
TROMSO = Site(69.65, 18.96, ZoneInfo("Europe/Oslo"), peak_power_w=8000)
ALL_SITES = (MUNICH, ADELAIDE, KATHMANDU, SANTIAGO, TROMSO)


def at(text):
    """Unix seconds of an ISO time with an offset."""
    return int(datetime.fromisoformat(text).timestamp())
