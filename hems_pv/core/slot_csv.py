"""Reads `power.csv` and `weather.csv`: a `time` column in UTC, and named columns of slot means."""

import csv
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from hems_pv.core.errors import InputError
from hems_pv.core.series import WEATHER_COLUMNS, Table
from hems_pv.core.text import read_text


def read_slot_csv(
    path: Path, slot_s: int | None, columns: Sequence[str] = WEATHER_COLUMNS
) -> Table:
    """Those of `columns` that the file has. `slot_s=None` infers the step. Raises InputError."""
    lines = [line for line in read_text(path).split("\n") if line.strip()]
    separator = max(",;\t", key=lines[0].count) if lines else ","
    rows = list(csv.reader(lines, delimiter=separator))
    names = [name.strip().lower() for name in rows[0]] if rows else []
    wanted = [name for name in columns if name in names]
    if "time" not in names or not wanted:
        raise InputError(f"{path} needs a header with `time` and one of {', '.join(columns)}")
    if len(rows) < 2:
        return Table(0, 0, slot_s or 3600)
    try:
        stamps = [datetime.fromisoformat(row[names.index("time")].strip()) for row in rows[1:]]
        times = np.array([int(s.replace(tzinfo=s.tzinfo or UTC).timestamp()) for s in stamps])
        values = {
            name: [float(row[i].replace(",", ".").strip() or "nan") for row in rows[1:]]
            for name, i in ((name, names.index(name)) for name in wanted)
        }
    except (ValueError, IndexError) as error:
        raise InputError(f"{path}: {error}; correct that row") from None
    slot_s = slot_s or int(np.gcd.reduce(np.append(times - times.min(), 3600)))
    start, end = int(times.min()), int(times.max()) + slot_s
    table = {name: np.full((end - start) // slot_s, np.nan) for name in wanted}
    for name in wanted:
        table[name][(times - start) // slot_s] = values[name]
    return Table(start, end, slot_s, table)
