"""Messages between the daemon and its child: a JSON header, then raw arrays. No pickles."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from hems_pv.core.series import Arrays, History, Table
from hems_pv.core.site import Site

_LENGTH_BYTES = 4


@dataclass(frozen=True)
class Message:
    """Its arrays have one dimension."""

    fields: dict[str, Any] = field(default_factory=dict)
    arrays: Arrays = field(default_factory=dict)

    def __or__(self, other: "Message") -> "Message":
        return Message(self.fields | other.fields, self.arrays | other.arrays)


def encode(message: Message) -> Iterator[bytes]:
    """One array at a time, so that sending the history does not double it in memory."""
    layout = [[name, values.dtype.str, values.nbytes] for name, values in message.arrays.items()]
    header = json.dumps([message.fields, layout]).encode()
    yield len(header).to_bytes(_LENGTH_BYTES, "big") + header
    for values in message.arrays.values():
        yield values.tobytes()


def decode(read: Callable[[int], bytes]) -> Message:
    """`read` returns exactly as many bytes as asked for. Raises ValueError for garbage."""
    try:
        fields, layout = json.loads(read(int.from_bytes(read(_LENGTH_BYTES), "big")))
        arrays = {name: np.frombuffer(read(size), dtype) for name, dtype, size in layout}
        return Message(dict(fields), arrays)
    except TypeError as error:
        raise ValueError(str(error)) from error


def pack_site(site: Site) -> Message:
    place = [site.latitude, site.longitude, site.timezone.key]
    return Message({"site": [*place, site.slot_minutes, site.peak_power_w]})


def unpack_site(message: Message) -> Site:
    latitude, longitude, zone, slot_minutes, peak_power_w = message.fields["site"]
    return Site(latitude, longitude, ZoneInfo(zone), slot_minutes, peak_power_w)


def pack_table(key: str, table: Table) -> Message:
    arrays: Arrays = {f"{key}.{name}": values for name, values in table.columns.items()}
    return Message({key: [int(table.start), int(table.end), int(table.slot_s)]}, arrays)


def unpack_table(key: str, message: Message) -> Table:
    start, end, slot_s = message.fields[key]
    columns = {
        name.removeprefix(f"{key}."): values
        for name, values in message.arrays.items()
        if name.startswith(f"{key}.")
    }
    return Table(start, end, slot_s, columns)


def pack_history(history: History) -> Message:
    """Without the past forecasts, which no learner is shown."""
    return (
        Message(arrays={"power_w": history.power_w, "flags": history.flags})
        | pack_table("day_ahead", history.weather_day_ahead)
        | pack_table("latest", history.weather_latest)
    )


def unpack_history(message: Message) -> History:
    day_ahead, latest = unpack_table("day_ahead", message), unpack_table("latest", message)
    span = latest.start, latest.end, latest.slot_s
    power_w, flags = message.arrays["power_w"], message.arrays["flags"]
    return History(*span, power_w, flags, day_ahead, latest, Table(*span))
