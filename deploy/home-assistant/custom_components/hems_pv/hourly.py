"""Turns hems-pv's forecast into the Energy dashboard's hours. Needs no Home Assistant."""

import json
import math
from datetime import UTC, datetime

SCHEMA = 1


def wh_hours(payload: bytes) -> dict[str, int]:
    """Wh by the start of each hour. Raises ValueError if the payload is no forecast.

    Hours are whole in UTC, also in zones such as +9:30, as those of the dashboard's bars are.
    """
    hours: dict[str, float] = {}
    try:
        forecast = json.loads(payload)
        if forecast["schema"] != SCHEMA:
            raise ValueError("its schema is unknown; update this integration")
        for slot in forecast["slots"]:
            start = datetime.fromisoformat(slot["start"]).astimezone(UTC)
            energy_wh = slot["power_w"] * forecast["slot_minutes"] / 60
            if not 0 <= energy_wh < math.inf:
                raise ValueError(f"the power at {start} is impossible")
            hour = start.replace(minute=0, second=0, microsecond=0).isoformat()
            hours[hour] = hours.get(hour, 0) + energy_wh
        return {hour: round(energy_wh) for hour, energy_wh in hours.items()}
    except (KeyError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"it is not shaped like a forecast ({error!r})") from None
