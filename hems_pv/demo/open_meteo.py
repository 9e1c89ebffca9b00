"""Answers requests the way Open-Meteo documents it, for hourly data in GMT."""

import re
from collections.abc import Callable, Mapping
from datetime import date
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hems_pv.core.series import Floats, Table
from hems_pv.core.site import DAY_S, HOUR_S, iso_utc

Source: TypeAlias = Callable[[int, int], Table]
Query: TypeAlias = Mapping[str, str]


class _Variable(NamedTuple):
    column: str
    unit: str
    digits: int
    instant: bool  # otherwise it stands for the hour before its stamp


_VARIABLES = {
    "shortwave_radiation": _Variable("ghi", "W/m²", 1, False),
    "direct_radiation": _Variable("beam", "W/m²", 1, False),
    "direct_normal_irradiance": _Variable("dni", "W/m²", 1, False),
    "diffuse_radiation": _Variable("dhi", "W/m²", 1, False),
    "precipitation": _Variable("precipitation", "mm", 2, False),
    "snowfall": _Variable("snowfall", "cm", 2, False),
    "temperature_2m": _Variable("temp_air", "°C", 1, True),
    "cloud_cover": _Variable("cloud_cover", "%", 0, True),
    "relative_humidity_2m": _Variable("relative_humidity", "%", 0, True),
    "wind_speed_10m": _Variable("wind_speed", "km/h", 1, True),
    "snow_depth": _Variable("snow_depth", "m", 2, True),
}
_PREVIOUS_RUN = re.compile(r"_previous_day[1-7]$")


def _number(query: Query, key: str, low: int, high: int, default: str = "nan") -> float:
    value = float(query.get(key, default))
    if not low <= value <= high:
        raise ValueError(f"Parameter '{key}' must be in range of {low} to {high}")
    return value


def _period(query: Query, now: float, archive: bool) -> tuple[int, int]:
    """The first stamp and the end of the whole days asked for."""
    today = int(now // DAY_S)
    if archive or "start_date" in query or "end_date" in query:
        if "start_date" not in query or "end_date" not in query:
            raise ValueError("Both 'start_date' and 'end_date' must be set")
        first, last = (
            (date.fromisoformat(query[key]) - date(1970, 1, 1)).days
            for key in ("start_date", "end_date")
        )
        if not first <= last <= today + (0 if archive else 15):
            raise ValueError("Parameter 'end_date' is out of allowed range")
        return first * DAY_S, (last + 1) * DAY_S
    past_days = int(_number(query, "past_days", 0, 92, "0"))
    forecast_days = int(_number(query, "forecast_days", 0, 16, "7"))
    return (today - past_days) * DAY_S, (today + forecast_days) * DAY_S


def _at_stamps(hours: Table, variable: _Variable) -> Floats:
    """One value per boundary between two hours."""
    if variable.column == "beam":
        means: Floats = hours.column("ghi") - hours.column("dhi")
    else:
        means = hours.column(variable.column)
    before, after = means[:-1].astype(float), means[1:].astype(float)
    if variable.instant:
        return (np.fmin(before, after) + np.fmax(before, after)) / 2
    return before


def _json_numbers(values: Floats, digits: int) -> list[float | None]:
    numbers = np.round(values, digits).tolist()
    if np.isfinite(values).all():
        return numbers
    return [x if known else None for x, known in zip(numbers, np.isfinite(values), strict=True)]


def reply(
    query: Query, now: float, archive: bool, forecast: Source, observed: Source | None
) -> dict[str, Any]:
    """The body for one request. Raises ValueError with the reason for an HTTP 400.

    Hours that are over come from `observed`, except in previous runs. All models agree.
    """
    place = {
        "latitude": _number(query, "latitude", -90, 90),
        "longitude": _number(query, "longitude", -180, 180),
    }
    if "minutely_15" in query or query.get("timezone", "GMT") not in ("GMT", "UTC"):
        raise ValueError("The simulated service has only hourly data in GMT")
    start, end = _period(query, now, archive)
    issued = latest = forecast(start - HOUR_S, end).window(start - HOUR_S, end)
    if observed is not None and now > start:
        past = observed(start - HOUR_S, min(end, int(now // HOUR_S) * HOUR_S))
        latest = past.window(start - HOUR_S, end).filled_from(issued)

    unix = query.get("timeformat") == "unixtime"
    stamps = range(start, end, HOUR_S)
    hourly: dict[str, Any] = {"time": list(stamps) if unix else [iso_utc(t)[:16] for t in stamps]}
    units = {"time": "unixtime" if unix else "iso8601"}
    models = query.get("models", "").split(",")
    for name in filter(None, query.get("hourly", "").split(",")):
        plain = _PREVIOUS_RUN.sub("", name)
        if plain not in _VARIABLES:
            raise ValueError(f"Cannot initialize a variable from invalid String value {name}")
        variable = _VARIABLES[plain]
        values, unit = _at_stamps(latest if plain == name else issued, variable), variable.unit
        if unit == "km/h":
            metric = query.get("wind_speed_unit") == "ms"
            values, unit = (values, "m/s") if metric else (values * 3.6, unit)
        numbers = _json_numbers(values, variable.digits)
        for key in [f"{name}_{model}" for model in models] if len(models) > 1 else [name]:
            hourly[key], units[key] = numbers, unit
    zone = {"utc_offset_seconds": 0, "timezone": "GMT", "timezone_abbreviation": "GMT"}
    return {**place, **zone, "hourly_units": units, "hourly": hourly}
