"""Decides which of a file's series are the plant's production, or asks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hems_pv.core.series import Floats, Table
from hems_pv.core.site import HOUR_S
from hems_pv.history.reader import slots
from hems_pv.history.reader.channels import Channel, Contents, matches
from hems_pv.history.reader.counters import FINE_WH
from hems_pv.history.reader.hints import Hints, UnclearError
from hems_pv.history.reader.parts import Part
from hems_pv.history.reader.vocabulary import Rank, Traits, mentions_own_use

_MOST_LISTED = 20


@dataclass(frozen=True)
class _Option:
    """One series, or several that are parts of one plant."""

    traits: Traits
    parts: list[Part]

    @property
    def energy_kwh(self) -> float:
        return sum(part.energy_kwh for part in self.parts)

    @property
    def resolution_kwh(self) -> float:
        return sum(part.resolution_wh for part in self.parts) / 1000

    @property
    def identity(self) -> frozenset[str]:
        """What in the name points to one array among several."""
        return self.traits.own_words | (self.traits.parts if len(self.parts) == 1 else frozenset())

    @property
    def merit(self) -> tuple[float, ...]:
        """A fine counter is exact, and leaves no doubt about what its times mean."""
        tick_wh = max(FINE_WH, *(part.resolution_wh for part in self.parts))
        return -tick_wh, self.traits.rank, self.parts[0].kind == "counter", -len(self.parts)

    def agrees(self, energy_kwh: float, tolerance: float, slack_kwh: float = 0) -> bool:
        allowed = tolerance * max(energy_kwh, self.energy_kwh) + slack_kwh + self.resolution_kwh
        return abs(energy_kwh - self.energy_kwh) <= allowed

    @cached_property
    def power(self) -> Table:
        return slots.add_up([part.power for part in self.parts])[0]

    def _beside(self, other: "_Option") -> tuple[Floats, Floats]:
        """The kWh of each, in the slots that both have: a counter runs on through a gap."""
        own = self.power.column(slots.POWER)
        theirs = other.power.window(self.power.start, self.power.end).column(slots.POWER)
        both, to_kwh = np.isfinite(own + theirs), self.power.slot_s / HOUR_S / 1000
        return own[both] * to_kwh, theirs[both] * to_kwh

    def measures_the_same(self, other: "_Option") -> bool:
        if self.agrees(other.energy_kwh, 0.1, other.resolution_kwh):
            return True
        own, theirs = (float(kwh.sum()) for kwh in self._beside(other))
        allowed = 0.1 * max(own, theirs) + self.resolution_kwh + other.resolution_kwh
        return min(own, theirs) > 0 and abs(own - theirs) <= allowed

    def looks_like_a_share_of(self, other: "_Option") -> bool:
        """The other is much larger, and not by running on in the dark as a battery does."""
        own, theirs = self._beside(other)
        slack_kwh = self.resolution_kwh + other.resolution_kwh
        is_larger = theirs.sum() > 1.15 * own.sum() + slack_kwh
        return bool(is_larger and theirs[own == 0].sum() < 0.02 * theirs.sum())


def _listed(names: Iterable[str]) -> str:
    quoted = [f'"{name}"' for name in dict.fromkeys(names)]
    return ", ".join(quoted[:_MOST_LISTED]) + (", ..." if len(quoted) > _MOST_LISTED else "")


def _ask(complaint: str, names: Iterable[str]) -> UnclearError:
    return UnclearError(
        f"{complaint}; choose with --column (repeat it to add several up) from {_listed(names)}"
    )


def _has_values(channel: Channel) -> bool:
    return bool(np.isfinite(channel.values).any())


def _is_setting(channel: Channel) -> bool:
    """One number throughout and no unit: a flag or a scale factor, whatever its name."""
    return not channel.traits.unit and np.nanmin(channel.values) == np.nanmax(channel.values) != 0


def _families(channels: Sequence[Channel]) -> list[list[Channel]]:
    """Channels that add up stay together: strings, phases, inverters, flows and sources."""
    families: dict[object, list[Channel]] = {}
    for channel in channels:
        traits = channel.traits
        name = (traits.family, "" if traits.parts else channel.name)  # "Solar+" is no part
        kin = None if traits.rank in (Rank.SOURCE, Rank.FLOW) else name
        families.setdefault((traits.rank, traits.is_energy, kin), []).append(channel)
    return list(families.values())


def _read_family(family: Sequence[Channel], read: Callable[[Channel], Part]) -> list[Part]:
    """All its parts, unless one such as "PV1+2" or "channel 0" is the sum of the others."""
    parts = [read(channel) for channel in family]
    half_kwh = sum(part.energy_kwh for part in parts) / 2
    for channel, part in zip(family, parts, strict=True):
        may_be_sum = len(parts) > 2 and ("+" in part.name or "0" in channel.traits.parts)
        if may_be_sum and abs(part.energy_kwh - half_kwh) < 0.01 * half_kwh:
            return [part]
    return parts


def _options(channels: Sequence[Channel], read: Callable[[Channel], Part]) -> list[_Option]:
    """Those that can be read. If none of the best rank can, its reason is raised."""
    options, failures = [], []
    for family in _families(channels):
        if family[0].traits.rank == Rank.FLOW:  # a flow that does not happen is left blank
            family = [replace(one, values=np.nan_to_num(one.values)) for one in family]
        try:
            options.append(_Option(family[0].traits, _read_family(family, read)))
        except UnclearError as error:
            failures.append((family[0].traits, error))
    read_rank = max((option.traits.rank for option in options), default=-1)
    peers = {option.traits.own_words for option in options if option.traits.rank == read_rank}
    for traits, failure in failures:
        if traits.rank > read_rank or (
            traits.rank == read_rank
            and traits.is_energy is not None
            and traits.own_words not in peers
        ):
            raise failure
    return options


def _whole(rivals: Sequence[_Option]) -> _Option | None:
    """The option that stands for the whole plant, if the energies bear that out."""
    best = max(rivals, key=lambda option: option.merit)
    if all(one.identity == best.identity and best.measures_the_same(one) for one in rivals):
        return best  # one quantity, measured in several ways
    arrays: dict[frozenset[str], float] = {}
    largest = max(
        rivals,
        key=lambda option: (not option.identity or option.traits.is_total, option.energy_kwh),
    )
    for option in rivals:
        if option.identity != largest.identity:
            arrays[option.identity] = max(arrays.get(option.identity, 0), option.energy_kwh)
    is_named_whole = not largest.identity or largest.traits.is_total
    if (
        is_named_whole
        and arrays
        and largest.agrees(sum(arrays.values()), 0.05 if len(arrays) > 1 else 0.01)
    ):
        return largest
    return None


def _or_larger(chosen: _Option, options: Sequence[_Option]) -> _Option:
    """A name with "solar" in it may be a share of the production, as "From solar" is."""
    larger = [
        option
        for option in options
        if option.traits.rank == Rank.PRODUCTION < chosen.traits.rank < Rank.SOURCE
        and chosen.looks_like_a_share_of(option)
    ]
    if not larger:
        return chosen
    whole = _whole(larger)
    if whole and chosen.traits.own_words and not whole.traits.own_words:
        return whole
    names = (part.name for option in (chosen, *larger) for part in option.parts)
    raise _ask("has several series that could be the PV production", names)


def _best(channels: Sequence[Channel], read: Callable[[Channel], Part]) -> list[Part]:
    options = _options(channels, read)
    top = max(option.traits.rank for option in options)
    rivals = [option for option in options if option.traits.rank == top]
    producing = [option for option in rivals if option.energy_kwh > 0]
    if not producing and top >= Rank.DC:  # portals fill the columns that do not apply with zeros
        spare = [one for one in options if one.energy_kwh > 0 and one.traits.rank >= Rank.DC]
        if spare:
            names = (part.name for option in rivals + spare for part in option.parts)
            raise _ask(f"has only zeros in {_listed(part.name for part in rivals[0].parts)}", names)
    chosen = _whole(producing or rivals[:1])
    if chosen is None:
        names = (part.name for option in producing for part in option.parts)
        raise _ask("has several series that could be the PV production", names)
    chosen = _or_larger(chosen, options)
    twins = {(part.name, part.energy_kwh) for part in chosen.parts}
    if len(twins) < len(chosen.parts) and all(part.energy_kwh for part in chosen.parts):
        raise UnclearError(
            f'has "{chosen.parts[0].name}" twice with the same values; give --column with the '
            "number of one, or once for each if they are different inverters"
        )
    if chosen.resolution_kwh * 1000 > FINE_WH:  # the same energy may be there in finer steps
        same = [one for one in options if chosen.agrees(one.energy_kwh, 0.03) and one.energy_kwh]
        chosen = max([chosen, *same], key=lambda option: option.merit)
    return chosen.parts


def _named(contents: Contents, wanted: str) -> list[Channel]:
    for exactly in (True, False):
        found = [
            channel
            for channel in contents.channels
            if matches(wanted, channel.name, channel.aliases, exactly=exactly)
        ]
        if filled := list(filter(_has_values, found)):
            return filled
        if found:
            raise _ask(f'has no numbers in "{wanted}"', contents.names)
    raise _ask(f'has no column "{wanted}"', contents.names)


def _fitting_flags(channels: list[Channel], hints: Hints) -> list[Channel]:
    """Whoever gives --unit kWh means an energy column, if there is a likely one."""
    if not (channels and (hints.unit or hints.kind)):
        return channels
    is_energy = hints.unit.endswith("h") if hints.unit else hints.kind != "power"
    least = min(max(one.traits.rank for one in channels), Rank.DC)
    fitting = [one for one in channels if one.traits.is_energy in (is_energy, None)]
    return fitting if any(one.traits.rank >= least for one in fitting) else channels


def _likely(contents: Contents) -> list[Channel]:
    """The channels whose names allow them to be the production; never none."""
    filled = list(filter(_has_values, contents.channels))
    likely = [one for one in filled if one.traits.rank >= Rank.GENERIC]
    flows = [one.name for one in filled if one.traits.rank == Rank.FLOW]
    if len(flows) < 2 or not any(map(mentions_own_use, flows)):  # then they are not all of it
        likely = [one for one in likely if one.name not in flows]
    blank = [one for one in contents.channels if not _has_values(one)]
    missed = [one.name for one in blank if one.traits.rank >= Rank.PRODUCTION]
    if missed and all(one.traits.rank == Rank.GENERIC for one in likely):
        raise UnclearError(f"has no numbers in {_listed(missed)}; export it again")
    if likely:
        return [one for one in likely if not _is_setting(one)] or likely
    if [one.traits.rank for one in filled] == [Rank.UNKNOWN] and not contents.has_other_quantities:
        return filled
    if not contents.names:
        raise UnclearError("has no numbers beside its times; export it with the PV production")
    raise _ask("has no column whose name says that it is the PV production", contents.names)


def choose(contents: Contents, hints: Hints, read: Callable[[Channel], Part]) -> list[Part]:
    """The parts that add up to the production. Raises UnclearError."""
    if not hints.columns:
        return _best(_fitting_flags(_likely(contents), hints), read)
    parts: list[Part] = []
    taken: set[int] = set()
    for wanted in hints.columns:
        channels = [one for one in _named(contents, wanted) if id(one) not in taken]
        taken.update(map(id, channels))
        parts += _best(channels, read) if channels else []
    return parts
