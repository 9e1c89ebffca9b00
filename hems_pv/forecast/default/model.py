"""Training and prediction: the stages in their order.

Training is a pure function of the history. It replays its own last half year to get errors that
are out of sample, so a model trained after an import is as good as one that ran all along.
"""

from dataclasses import dataclass, replace

import numpy as np

from hems_pv.core.series import Floats, History, Mask, Span, Table, cut
from hems_pv.core.site import DAY_S, HOUR_S, Site
from hems_pv.forecast.default import bands, cleaning, intraday, members, steps
from hems_pv.forecast.default.blend import fit_weights
from hems_pv.forecast.default.correction import Correction, Hours, fit_correction
from hems_pv.forecast.default.curtailment import uncurtailed_w
from hems_pv.forecast.default.maths import TINY, recency
from hems_pv.forecast.default.roof import Roof, fit_roof
from hems_pv.forecast.default.sky import Sky, Weather, by_day, clear_sky
from hems_pv.forecast.default.snow import Snow, snow_chances

RECENT_DAYS = 60
_LONGEST_DAYS = 1100
_TESTED_DAYS = 180
_ROOF_HALF_LIFE_DAYS = 120
_BLEND_HALF_LIFE_DAYS = 90
_FIRST_HOURS = 2  # of output, before a roof of unknown size gets a forecast
_SETTLED_HOURS = 150  # after which its own size is a better guess than the stated one
_DEAD_DAY = 0.1
_SCALE_FLOOR = 0.13
_CURTAILMENT_ROUNDS = 4


@dataclass(frozen=True)
class Track:
    """One of the two forecasts: from weather, or from history alone."""

    weights: Floats
    bands: bands.Bands
    intraday: intraday.Intraday

    @classmethod
    def untrained(cls, site: Site, with_weather: bool) -> "Track":
        prior = members.FROM_WEATHER if with_weather else members.FROM_HISTORY
        return cls(
            np.array(list(prior.values())),
            bands.Bands.untrained(with_weather),
            intraday.Intraday.untrained(HOUR_S // site.slot_s),
        )


@dataclass(frozen=True)
class Model:
    """Every array's shape depends on the slot length alone."""

    output_h: float  # hours of measured output
    roof: Roof
    usual_roof: Roof  # the one that fits best under a usual sky, with no weather at all
    correction: Correction
    ceiling_w: float
    from_weather: Track
    from_history: Track
    # The last days before `end`: the correction's out-of-sample forecast, and the roof's size.
    end: int
    tested_w: Floats
    sizes: Floats

    @classmethod
    def untrained(cls, site: Site) -> "Model":
        roof = Roof.guess(site)
        tracks = Track.untrained(site, True), Track.untrained(site, False)
        nothing = np.full(RECENT_DAYS * DAY_S // site.slot_s, np.nan, dtype=np.float32)
        return cls(0.0, roof, roof, Correction.untrained(), np.inf, *tracks, 0, nothing, nothing)


@dataclass(frozen=True)
class Prediction(Span):
    """Flat series over past and coming days. Pairs are from weather, and from history alone."""

    measured_w: Floats
    curtailed: Mask
    known: Mask
    scale_w: Floats
    power_w: tuple[Floats, Floats]
    widths_w: tuple[Floats, Floats]


def _scale_w(roof: Roof, sky: Sky) -> Floats:
    """The roof's clear-sky curve, raised a little: cloud lights a roof that the sun has left."""
    floor = np.minimum(sky.clear_ghi / 100 + 0.15, 1) * sky.lit
    return roof.power_w(sky.cloudless()) + _SCALE_FLOOR * roof.peak_w * floor


def _spread(weather: Weather, sky: Sky) -> Floats:
    return np.clip(np.nan_to_num(weather["ghi_spread"]) / (sky.clear_ghi + 50), 0, 0.5)


def _readings(history: History, span: Span, sky: Sky, snow: Snow) -> tuple[Floats, Mask]:
    offset = history.index(span.start)
    raw_w = by_day(cut(history.power_w, offset, len(span)), span.slot_s)
    curtailed = cut(history.curtailed, offset, len(span), fill=False).reshape(raw_w.shape)
    return cleaning.clean(raw_w, curtailed, sky.clear_ghi, snow.possible), curtailed


def _sizes_and_weights(guess: Roof, sky: Sky, free_w: Floats, snow: Snow) -> tuple[Floats, Floats]:
    """Columns: the roof's size on each day, and how much that day can teach about it."""
    trust = 1 - snow.suspected[:, None]
    usable = np.isfinite(free_w)
    expected_w = fit_roof(sky, free_w, trust * usable, guess, sized=False).power_w(sky)
    measured, expected = np.nansum(free_w, axis=1), (expected_w * usable).sum(axis=1)
    sizes = steps.sizes(measured, expected * (snow.suspected < 0.3))
    ratio = measured / (sizes * expected + TINY)
    usual = np.median(ratio[expected > 0]) if (expected > 0).any() else 0
    dead = (ratio <= _DEAD_DAY * usual) & (expected > 0)
    return sizes[:, None], trust * ~dead[:, None]


def _fit_roofs(
    site: Site, sky: Sky, power_w: Floats, curtailed: Mask, trust: Floats, output_h: float
) -> tuple[Roof, Roof, Floats]:
    """The roof, the usual roof, and the power with its curtailed slots filled in."""
    guess, sized = Roof.guess(site), site.peak_power_w is not None
    weights = trust * recency(len(power_w), _ROOF_HALF_LIFE_DAYS) * sky.lit
    filled_w = power_w
    if curtailed.any():
        filled_w = np.where(curtailed, np.float32(np.nan), power_w)
        for _ in range(_CURTAILMENT_ROUNDS):
            roof = fit_roof(sky, filled_w, weights, guess, sized=sized)
            filled_w = uncurtailed_w(power_w, curtailed, roof.power_w(sky), _scale_w(roof, sky))
    usual_roof = fit_roof(sky.usual(), filled_w, weights, guess, sized=sized)
    if output_h >= _SETTLED_HOURS or not (weights * sky.known * np.nan_to_num(filled_w)).any():
        guess = usual_roof if not sized or output_h >= _SETTLED_HOURS else guess
    roof = fit_roof(
        sky, filled_w, weights * sky.known, guess, sized=sized or output_h >= _SETTLED_HOURS
    )
    return roof, usual_roof, filled_w


def _fit_track(
    prior: Track, stack: Floats, days: members.Days, exact: Mask, spread: Floats, ceiling_w: float
) -> Track:
    """`days.measured_w` is NaN outside the slots that this track is judged on."""
    scored, scale_w = np.isfinite(days.measured_w), days.scale_w
    if not scored.any():
        return prior
    per_hour = scored.shape[1] // 24
    hours = (recency(len(scored), _BLEND_HALF_LIFE_DAYS) * scored)[scored] / per_hour
    weights = fit_weights(stack[scored] - days.measured_w[scored][:, None], hours, prior.weights)
    power_w = np.clip(stack @ weights.astype(np.float32), 0, ceiling_w)
    error_w = days.measured_w - power_w
    inputs = bands.conditions(power_w, scale_w, days.measured_w, spread)
    return Track(
        weights,
        bands.fit_bands(prior.bands, inputs, error_w, scale_w),
        intraday.fit_intraday(
            error_w.ravel(), exact.ravel(), power_w.ravel(), scale_w.ravel(), per_hour
        ),
    )


def _whole_days(site: Site, history: History) -> Span:
    end = site.day_end(site.local_date(history.end - 1))
    measured = np.isfinite(history.power_w)
    first = history.start + int(measured.argmax()) * site.slot_s
    return Span(end - min(-((first - end) // DAY_S), _LONGEST_DAYS) * DAY_S, end, site.slot_s)


def train(site: Site, history: History) -> Model:
    blank = Model.untrained(site)
    if not (history.power_w > 0).any():
        return blank
    span = _whole_days(site, history)
    latest = Weather(span, history.weather_latest, history.weather_day_ahead)
    sky = clear_sky(site, span).under(latest)
    snow = snow_chances(sky, latest)
    power_w, curtailed = _readings(history, span, sky, snow)
    output_h = float((power_w > 0).sum()) * site.slot_s / HOUR_S
    if not output_h:
        return blank
    free_w = np.where(curtailed, np.float32(np.nan), power_w)
    ceiling_w = cleaning.ceiling_w(free_w)
    sizes, trust = _sizes_and_weights(blank.roof, sky, free_w, snow)
    power_w /= sizes
    roof, usual_roof, filled_w = _fit_roofs(site, sky, power_w, curtailed, trust, output_h)

    # From here on, the weather as it was forecast: that is what tomorrow will be like.
    weather = Weather(span, history.weather_day_ahead, history.weather_latest)
    if history.weather_day_ahead is not history.weather_latest:
        sky = sky.under(weather)
    hours = Hours.of(sky, weather, roof.power_w(sky), _scale_w(roof, sky), roof.peak_w)
    correction, tested_w = fit_correction(hours, filled_w, trust * sky.known, _TESTED_DAYS)
    kept = len(span) - len(blank.sizes), len(blank.sizes)
    model = replace(
        blank,
        output_h=output_h,
        roof=roof,
        usual_roof=usual_roof,
        correction=correction,
        ceiling_w=ceiling_w,
        end=span.end,
        tested_w=cut(np.where(sky.known, tested_w, np.float32(np.nan)).ravel(), *kept).copy(),
        sizes=cut(np.repeat(sizes, power_w.shape[1]), *kept).copy(),
    )

    last = slice(-_TESTED_DAYS, None)
    spread = _spread(weather, sky)[last]
    days = _days(
        model,
        sky[last],
        snow[last],
        power_w[last],
        curtailed[last],
        tested_w[last],
        hours.roof_w[last],
        hours.scale_w[last],
    )
    del hours, sky, free_w, filled_w
    informed, alone = members.members(days)
    with_weather = replace(
        days, measured_w=np.where(days.known, days.measured_w, np.float32(np.nan))
    )
    exact = ~curtailed[last]
    return replace(
        model,
        from_weather=_fit_track(
            blank.from_weather, informed, with_weather, exact, spread, ceiling_w
        ),
        from_history=_fit_track(blank.from_history, alone, days, exact, 0 * spread, ceiling_w),
    )


def _days(
    model: Model,
    sky: Sky,
    snow: Snow,
    power_w: Floats,
    curtailed: Mask,
    corrected_w: Floats,
    roof_w: Floats,
    scale_w: Floats,
) -> members.Days:
    usual_w = model.usual_roof.power_w(sky.usual())
    expected_w = np.where(sky.known, corrected_w, usual_w)
    measured_w = uncurtailed_w(power_w, curtailed, expected_w, scale_w)
    return members.Days(
        measured_w, corrected_w, roof_w, usual_w, scale_w, sky.known, -sky.sun[0], snow
    )


def can_predict(site: Site, model: Model) -> bool:
    return site.peak_power_w is not None or model.output_h >= _FIRST_HOURS


def predict(site: Site, model: Model, recent: History, coming: Table) -> Prediction:
    """RECENT_DAYS up to the start of `coming`, and whole 24 hours that cover it."""
    start = coming.start - RECENT_DAYS * DAY_S
    span = Span(start, start - (start - coming.end) // DAY_S * DAY_S, site.slot_s)
    recent = recent.window(start, coming.start)
    past = recent.weather_day_ahead.filled_from(recent.weather_latest)
    weather = Weather(span, past, coming)
    sky = clear_sky(site, span).under(weather)
    snow = snow_chances(sky, weather)
    power_w, curtailed = _readings(recent, span, sky, snow)

    def remembered(values: Floats) -> Floats:
        offset = len(values) - (model.end - start) // site.slot_s
        values = by_day(cut(values, offset, len(span)), site.slot_s).copy()
        values[RECENT_DAYS:] = np.nan
        return values

    roof, tested_w = model.roof, remembered(model.tested_w)
    hours = Hours.of(sky, weather, roof.power_w(sky), _scale_w(roof, sky), roof.peak_w)
    corrected_w = np.where(np.isnan(tested_w), model.correction.power_w(hours), tested_w)
    power_w /= np.nan_to_num(remembered(model.sizes), nan=1)
    days = _days(model, sky, snow, power_w, curtailed, corrected_w, hours.roof_w, hours.scale_w)

    forecasts, widths = [], []
    tracks, spread = (model.from_weather, model.from_history), _spread(weather, sky)
    for track, stack, with_weather in zip(
        tracks, members.members(days), (True, False), strict=True
    ):
        forecast_w = np.clip(stack @ track.weights, 0, model.ceiling_w)
        measured_w = np.where(sky.known | (not with_weather), days.measured_w, np.nan)
        inputs = bands.conditions(forecast_w, days.scale_w, measured_w, spread * with_weather)
        forecasts.append(forecast_w.ravel())
        widths.append(track.bands.widths_w(inputs, days.scale_w).reshape(2, -1))
    return Prediction(
        span.start,
        span.end,
        span.slot_s,
        power_w.ravel(),
        curtailed.ravel(),
        sky.known.ravel(),
        days.scale_w.ravel(),
        (forecasts[0], forecasts[1]),
        (widths[0], widths[1]),
    )
