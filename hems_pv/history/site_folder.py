"""A site folder: `site.json`, `power.csv` and `weather.csv`. See docs/import.md."""

import json
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from hems_pv.core.series import Flag, History
from hems_pv.core.site import Site
from hems_pv.core.slot_csv import read_slot_csv
from hems_pv.core.text import read_text


@dataclass(frozen=True)
class SiteFolder:
    site: Site
    history: History  # spans power and weather both
    score_from: date


def read_site_folder(folder: Path) -> SiteFolder:
    """Raises InputError."""
    facts = json.loads(read_text(folder / "site.json"))
    site = Site(
        facts["latitude"],
        facts["longitude"],
        ZoneInfo(facts["timezone"]),
        facts["slot_minutes"],
        facts.get("capacity_w"),
    )
    power = read_slot_csv(folder / "power.csv", site.slot_s, ("power_w", "curtailed"))
    weather = read_slot_csv(folder / "weather.csv", site.slot_s)
    first_day = site.local_date(power.start)
    power = power.window(min(power.start, weather.start), max(power.end, weather.end))
    flags = np.where(power.column("curtailed") > 0, Flag.CURTAILED, 0).astype(np.uint8)
    history = History.of(power.start, site.slot_s, power.column("power_w"), flags, weather)
    stated = facts.get("score_from")
    score_from = date.fromisoformat(stated) if stated else first_day + timedelta(days=30)
    return SiteFolder(site, history, score_from)
