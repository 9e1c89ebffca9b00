"""Open-Meteo: irradiance from several weather models, and three services of past weather."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from http import HTTPStatus
from typing import Any, Literal

import numpy as np

from hems_pv.core.series import Floats, Ints, Span, Table
from hems_pv.core.site import DAY_S, HOUR_S, Site
from hems_pv.core.status import Credit
from hems_pv.weather import resample
from hems_pv.weather.errors import WeatherError
from hems_pv.weather.provider import (
    FUTURE_DAYS,
    PAST_DAYS,
    Archive,
    Fetched,
    PastWeather,
    Provider,
)


@dataclass(frozen=True)
class _Variable:
    """A mean or a sum is over the interval that ends at the stamp."""

    name: str
    column: str
    kind: Literal["mean", "sum", "instant"]


_ASKED = (
    _Variable("shortwave_radiation", "ghi", "mean"),
    _Variable("direct_normal_irradiance", "dni", "mean"),
    _Variable("diffuse_radiation", "dhi", "mean"),
    _Variable("temperature_2m", "temp_air", "instant"),
    _Variable("cloud_cover", "cloud_cover", "instant"),
    _Variable("relative_humidity_2m", "relative_humidity", "instant"),
    _Variable("wind_speed_10m", "wind_speed", "instant"),
    _Variable("precipitation", "precipitation", "sum"),
    _Variable("snowfall", "snowfall", "sum"),
    _Variable("snow_depth", "snow_depth", "instant"),
)
# Understood where a reply has them in place of the above, as from a proxy of one's own.
_STAND_INS = (
    _Variable("shortwave_radiation_instant", "ghi", "instant"),
    _Variable("direct_normal_irradiance_instant", "dni", "instant"),
    _Variable("diffuse_radiation_instant", "dhi", "instant"),
    _Variable("direct_radiation", "beam", "mean"),
    _Variable("rain", "precipitation", "sum"),
)
_STEPS_S = {"hourly": HOUR_S, "minutely_15": 900}
_WIND_TO_M_S = {"km/h": 1 / 3.6, "m/s": 1.0, "mp/h": 0.44704, "mph": 0.44704, "kn": 0.514444}

DAY_BEFORE = "_previous_day1"
_NAMES = tuple(variable.name for variable in _ASKED)
# Snow depth is not known to be kept from earlier runs, and one bad name fails a whole request.
_NAMES_DAY_BEFORE = tuple(name + DAY_BEFORE for name in _NAMES if name != "snow_depth")
_CALLS_IN_ONE_GO = 500  # the free tier allows 600 a minute


@dataclass(frozen=True)
class _Service:
    host: str
    path: str = "/v1/forecast"
    first_year: int = 1970
    names: tuple[str, ...] = _NAMES
    has_models: bool = True


_FORECAST = _Service("api")
_PAST = (
    _Service("previous-runs-api", first_year=2024, names=_NAMES + _NAMES_DAY_BEFORE),
    _Service("historical-forecast-api", first_year=2017),
    _Service("archive-api", "/v1/archive", has_models=False),
)


def decode(site: Site, reply: Any, models: Sequence[str] = (), run: str = "") -> dict[str, Table]:
    """A table for each model in a reply; `run` is DAY_BEFORE for the earlier forecast.

    Columns carry their model's name only if several models cover the place. Those without
    one are returned under "".
    """
    try:
        block = next((name for name in _STEPS_S if name in reply), None)
        if block is None:
            raise WeatherError("the reply holds no weather; check the location and weather.models")
        stamps = _stamps(reply[block]["time"], reply.get("utc_offset_seconds", 0))
        tables = {
            model: _decode_model(site, reply, block, stamps, run + (model and f"_{model}"))
            for model in ("", *models)
        }
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise WeatherError("the reply is not in Open-Meteo's format; check weather.url") from None
    return {model: table for model, table in tables.items() if table.columns}


def _stamps(times: Sequence[Any], offset_s: int) -> Ints:
    # One offset holds for a whole reply, even across a change of the clocks.
    def seconds(time: Any) -> int:
        if isinstance(time, str):
            return int(datetime.fromisoformat(time).replace(tzinfo=UTC).timestamp()) - offset_s
        return int(time)

    return np.array([seconds(time) for time in times], dtype=np.int64)


def _decode_model(site: Site, reply: Any, block: str, stamps: Ints, suffix: str) -> Table:
    step_s = _STEPS_S[block]
    span = resample.grid(stamps, before_s=step_s)
    columns: dict[str, Floats] = {}
    for variable in (*_ASKED, *_STAND_INS):
        key, column = variable.name + suffix, variable.column
        if column in columns or key not in reply[block]:
            continue
        values = resample.numbers(reply[block][key])
        if len(values) != len(stamps):
            raise ValueError(key)
        if column == "wind_speed":
            values *= _WIND_TO_M_S.get(reply.get(f"{block}_units", {}).get(key, "km/h"), np.nan)
        if variable.kind == "sum":
            values *= HOUR_S / step_s
        values = resample.plausible(column, values)
        if variable.kind == "instant":
            columns[column] = resample.from_instants(span, stamps, values)
        else:
            columns[column] = resample.from_means(
                site, span, column, stamps - step_s, values, step_s
            )
    if (beam := columns.pop("beam", None)) is not None:
        columns.setdefault("dni", resample.normal_from_horizontal(site, span, beam))
    return resample.table(span, columns)


class OpenMeteo(Provider):
    title = "Open-Meteo"
    credit = Credit("Weather data by Open-Meteo.com (CC BY 4.0)", "https://open-meteo.com/")

    def fetch(self, now: float, version: str) -> Fetched:
        # Days counted from the server's today, which a wrong clock here cannot spoil.
        replies, refused = self._ask(
            _FORECAST, {"past_days": PAST_DAYS, "forecast_days": FUTURE_DAYS}
        )
        models = self._decode(replies)
        if not models:
            raise WeatherError("the reply holds only nulls; if this lasts, check weather.models")
        named = {name for name, _ in models}
        silent = [] if "" in named else [m for m in self.settings.models if m not in named]
        warning = ""
        if failing := refused or silent:
            warning = f"no data from {', '.join(failing)}; if this lasts, check weather.models"
        return Fetched(resample.average([table for _, table in models]), warning=warning)

    def archives(self) -> list[Archive]:
        return [
            Archive(
                service.host.removesuffix("-api"),
                partial(self._fetch_past, service),
                int(datetime(service.first_year, 1, 1, tzinfo=UTC).timestamp()),
                partial(self._cost, service),
            )
            for service in _PAST
        ]

    def _fetch_past(self, service: _Service, span: Span) -> PastWeather:
        # The last hour's mean is stamped with its end, which may be the next day's midnight.
        first, last = (
            datetime.fromtimestamp(moment, UTC).date()
            for moment in (span.start, span.end + HOUR_S - 1)
        )
        replies, _ = self._ask(service, {"start_date": first, "end_date": last})

        def stream(run: str) -> Table:
            models = [table for _, table in self._decode(replies, run)]
            weather = resample.average(models) if models else resample.table(span, {})
            # Without irradiance a slot is better left to the next service.
            return resample.only(weather, np.isfinite(weather.column("ghi")))

        return PastWeather(latest=stream(""), day_ahead=stream(DAY_BEFORE))

    def _cost(self, service: _Service, span: Span) -> float:
        """Open-Meteo counts a call for every ten variables and two weeks."""
        variables = len(service.names) * (len(self.settings.models) if service.has_models else 1)
        days = (span.end - span.start) / DAY_S + 2
        return max(1, variables / 10 * max(1, days / 14)) / _CALLS_IN_ONE_GO

    def _decode(self, replies: Sequence[Any], run: str = "") -> list[tuple[str, Table]]:
        return [
            pair
            for reply in replies
            for pair in decode(self.site, reply, self.settings.models, run).items()
        ]

    def _ask(self, service: _Service, days: Mapping[str, object]) -> tuple[list[Any], list[str]]:
        """The replies, and the models that were refused."""
        models = self.settings.models if service.has_models else ()
        try:
            return [self._get(service, days, models)], []
        except WeatherError as error:
            if len(models) < 2 or not _may_be_one_model(error):
                raise
            joint_error = error
        replies, refused = [], []
        for model in models:
            try:
                replies.append(self._get(service, days, [model]))
            except WeatherError as error:
                if not _may_be_one_model(error):
                    raise
                refused.append(model)
        if not replies:
            raise joint_error
        return replies, refused

    def _get(self, service: _Service, days: Mapping[str, object], models: Sequence[str]) -> Any:
        query = {
            "latitude": f"{self.site.latitude:.4f}",
            "longitude": f"{self.site.longitude:.4f}",
            "hourly": ",".join(service.names),
            "models": ",".join(models),
            # In any other zone the service ignores clock changes and half hours.
            "timezone": "GMT",
            "timeformat": "unixtime",
            "apikey": self.settings.key,
            **days,
        }
        prefix = "customer-" if self.settings.key else ""
        server = self.url or f"https://{prefix}{service.host}.open-meteo.com"
        given = {name: value for name, value in query.items() if value}
        return self.client.get(server + service.path, given).json()


def _may_be_one_model(error: WeatherError) -> bool:
    """One unknown or broken model fails a request for all of them."""
    return error.status in (HTTPStatus.BAD_REQUEST, HTTPStatus.INTERNAL_SERVER_ERROR)


PROVIDER = OpenMeteo
