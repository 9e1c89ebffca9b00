"""The rows of an xlsx workbook."""

import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing
from datetime import datetime, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any

from hems_pv.core.delimited import Row
from hems_pv.core.errors import InputError
from hems_pv.core.numbers import as_cell
from hems_pv.core.stamps import parse_stamp
from hems_pv.core.text import check_size
from hems_pv.history.reader.hints import UnclearError

_SAMPLE_ROWS = 60
_MOST_ROWS = 2**20  # Excel's own limit; a file can claim more, and each would be visited


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return as_cell(value)
    if isinstance(value, datetime):  # stored as a fraction of a day, so a hair off the second
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # portals often state a size of one cell
    for number, values in enumerate(islice(sheet.values, _MOST_ROWS), 1):
        cells = [_text(value) for value in values]
        if any(cells):
            yield number, cells


def _timed_rows(sample: list[Row]) -> int:
    """How many cells hold a time other than midnight, as those of a daily summary do not."""
    stamps = (parse_stamp(cell) for _, cells in sample for cell in cells[:50] if ":" in cell)
    return sum(bool(stamp and stamp.seconds) for stamp in stamps)


def _chosen_rows(sheets: list[Any], wanted: str | None) -> Iterator[Row]:
    names = ", ".join(f'"{sheet.title}"' for sheet in sheets)
    if wanted is not None:
        sheets = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
        if not sheets:
            raise UnclearError(f'has no sheet "{wanted}"; give --sheet one of {names}')
    opened = [(list(islice(rows, _SAMPLE_ROWS)), rows) for rows in map(_rows, sheets)]
    filled = [one for one in opened if one[0]]
    timed = [one for one in filled if _timed_rows(one[0]) >= 5]
    if len(timed) > 1:
        raise UnclearError(f"has data on several sheets; choose with --sheet from {names}")
    if not filled:
        raise UnclearError("is empty; download it again")
    return chain(*(timed[0] if timed else max(filled, key=lambda one: len(one[0]))))


def _check_archive(path: Path, max_bytes: int) -> None:
    # A member never unpacks to more than its stated size: `zipfile` cuts it off there.
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    check_size(path, sum(member.file_size for member in members), max_bytes, "unpacks to")
    if not any(member.filename.startswith("xl/") for member in members):
        raise UnclearError("is an archive, not an .xlsx workbook; unpack it, or save it as CSV")


def workbook_rows(path: Path, sheet: str | None, max_bytes: int) -> Generator[Row, None, None]:
    try:
        _check_archive(path, max_bytes)
        import openpyxl

        with path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            with closing(book):
                yield from _chosen_rows(book.worksheets, sheet)
    except ImportError:
        raise UnclearError(
            'is a workbook, which needs the extra "xlsx": '
            'run pip install "hems-pv[xlsx]", or save it as CSV'
        ) from None
    except InputError:
        raise
    except Exception as error:  # zip, XML and openpyxl each have their own
        raise UnclearError(f"is a damaged workbook ({error}); download it again") from None
