"""Arguments and progress output that several commands share."""

import argparse
import sys
from datetime import date
from pathlib import Path

DEFAULT_CONFIG = Path("/etc/hems-pv/hems-pv.toml")
_BAR_WIDTH = 30


def add_config_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=Path,
        default=DEFAULT_CONFIG,
        metavar="FILE",
        help="the configuration (default: %(default)s)",
    )


def date_argument(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no date; write it as 2026-06-30") from None


class Progress:
    """A bar on standard error: redrawn on a terminal, and a line per quarter elsewhere."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._shown = -1

    def __call__(self, done: int, total: int) -> None:
        share = min(done / total, 1) if total else 1
        terminal = sys.stderr.isatty()
        step = int(share * (100 if terminal else 4))
        if step == self._shown:
            return
        self._shown = step
        bar = ("#" * int(share * _BAR_WIDTH)).ljust(_BAR_WIDTH, "-")
        end = "\r" if terminal and share < 1 else "\n"
        print(f"{self._label} [{bar}] {share:4.0%}", end=end, file=sys.stderr, flush=True)
