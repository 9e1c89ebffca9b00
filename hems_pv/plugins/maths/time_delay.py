"""What the two time-delay networks share: the tapped delay line, and one network per lead.

Al-Messabi, Li, El-Amin and Goh, "Forecasting of Photovoltaic Power Yield Using Dynamic Neural
Networks". The series they are fed here is the power over its clear-sky envelope, so that their
few taps are spent on the clouds and not on guessing the time of day.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hems_pv.core.series import Floats, Mask
from hems_pv.core.site import DAY_S, HOUR_S
from hems_pv.plugins.api import Learner, NotEnoughData, Slots, State
from hems_pv.plugins.maths import series
from hems_pv.plugins.maths.envelope import clear_planes, learn_envelope

_TRAINING_S = 366 * DAY_S
_FEWEST_DAYS = 7
_TWILIGHT = 0.03  # of the envelope's peak: below it, a ratio says little about the sky
_SEED = 2012


@dataclass(frozen=True)
class Samples:
    """`taps` is (samples, delays), oldest first. `weights` turn an error into one of power."""

    taps: Floats
    targets: Floats
    weights: Floats

    def part(self, rows: Mask) -> "Samples":
        return Samples(self.taps[rows], self.targets[rows], self.weights[rows])


def sky_index(power_w: Floats, envelope_w: Floats, usual: float, twilight_w: float) -> Floats:
    """The power over its envelope, minus the usual ratio. Fades to 0 as the sun sets."""
    return np.clip((power_w - usual * envelope_w) / (envelope_w + twilight_w), -1, 1)


def carried_forward(values: Floats) -> Floats:
    """Each gap holds the value before it, or 0 at the start."""
    last = np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values)), 0))
    return np.nan_to_num(values[last])


class TimeDelayLearner(Learner):
    role = "intraday"
    taps: ClassVar[int]

    @abstractmethod
    def forward(self, parameters: Floats, taps: Floats) -> Floats: ...

    @abstractmethod
    def fit(self, training: Samples, validation: Samples, rng: np.random.Generator) -> Floats: ...

    def error(self, parameters: Floats, samples: Samples) -> float:
        errors = samples.weights * (self.forward(parameters, samples.taps) - samples.targets)
        return float(errors @ errors)

    def train(self, slots: Slots) -> State:
        wanted = np.isfinite(slots.power_w) & (slots.clear_sky_w_m2 > 0)
        wanted &= slots.time > slots.time[-1] - _TRAINING_S
        series.require_days(slots, wanted, _FEWEST_DAYS, "power")
        power_w = series.dark_as_zero(slots)
        roof, envelope_w = learn_envelope(slots, power_w)
        usual = float(power_w[wanted].sum() / envelope_w[wanted].sum())
        twilight_w = _TWILIGHT * float(envelope_w.max())
        index = sky_index(power_w, envelope_w, usual, twilight_w)
        padded = np.concatenate([np.zeros(self.taps - 1), carried_forward(index)])
        lines = sliding_window_view(padded, self.taps)  # line n ends with slot n
        days = np.floor(series.solar_days(slots.time, slots.longitude)).astype(np.int64)
        rng, networks = np.random.default_rng(_SEED), []
        for lead in range(1, HOUR_S // slots.slot_s + 1):
            rows = np.flatnonzero(wanted[lead:] & np.isfinite(index[:-lead])) + lead
            check = series.held_out(days[rows])
            if not check.any():
                raise NotEnoughData("its measurements have too many gaps")
            weights = (envelope_w[rows] + twilight_w) / envelope_w.max()
            samples = Samples(lines[rows - lead], index[rows], weights)
            networks.append(self.fit(samples.part(~check), samples.part(check), rng))
        return {"networks": np.stack(networks), "roof": roof, "sky": np.array([usual, twilight_w])}

    def predict(self, state: State, slots: Slots, first: int) -> Floats:
        part = slice(first - self.taps, None)
        usual, twilight_w = state["sky"]
        envelope_w = clear_planes(slots, part) @ state["roof"]
        power_w = np.where(envelope_w > 0, np.maximum(slots.power_w[part], 0), 0)
        line = carried_forward(sky_index(power_w, envelope_w, usual, twilight_w)[: self.taps])
        index = np.concatenate([self.forward(network, line[None]) for network in state["networks"]])
        coming_w = envelope_w[self.taps :]
        return np.maximum(usual * coming_w + index * (coming_w + twilight_w), 0)
