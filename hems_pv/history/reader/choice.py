"""Decides which of a file's series are the plant's production, or asks."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hems_pv.history.reader.channels import Channel, Contents, matches
from hems_pv.history.reader.counters import FINE_WH
from hems_pv.history.reader.hints import Hints, UnclearError
from hems_pv.history.reader.options import Option, read_options, whole_plant
from hems_pv.history.reader.parts import Part
from hems_pv.history.reader.vocabulary import Rank, mentions_own_use

_MOST_LISTED = 20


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


def _or_larger(chosen: Option, options: Sequence[Option]) -> Option:
    """A name with "solar" in it may be a share of the production, as "From solar" is."""
    larger = [
        option
        for option in options
        if option.traits.rank == Rank.PRODUCTION < chosen.traits.rank < Rank.SOURCE
        and chosen.looks_like_a_share_of(option)
    ]
    if not larger:
        return chosen
    whole = whole_plant(larger)
    if whole and chosen.traits.own_words and not whole.traits.own_words:
        return whole
    names = (part.name for option in (chosen, *larger) for part in option.parts)
    raise _ask("has several series that could be the PV production", names)


def _best(channels: Sequence[Channel], read: Callable[[Channel], Part]) -> list[Part]:
    options = read_options(channels, read)
    top = max(option.traits.rank for option in options)
    rivals = [option for option in options if option.traits.rank == top]
    producing = [option for option in rivals if option.energy_kwh > 0]
    if not producing and top >= Rank.DC:  # portals fill the columns that do not apply with zeros
        spare = [one for one in options if one.energy_kwh > 0 and one.traits.rank >= Rank.DC]
        if spare:
            names = (part.name for option in rivals + spare for part in option.parts)
            raise _ask(f"has only zeros in {_listed(part.name for part in rivals[0].parts)}", names)
    chosen = whole_plant(producing or rivals[:1])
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
