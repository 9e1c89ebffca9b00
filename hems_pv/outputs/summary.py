"""The forecast and the daemon's health as terminal text, from the JSON payloads."""

from hems_pv.outputs.terminal_chart import chart

__all__ = ["chart", "printable"]

_ASCII = str.maketrans("▁▂▃▄▅▆▇█░┤│└─┬–−°·", "__..oo##:|||-+-- -")


def printable(text: str, encoding: str | None) -> str:
    """The text as a terminal with this encoding can show it."""
    encoding = encoding or "ascii"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return text.translate(_ASCII).encode(encoding, "replace").decode(encoding)
    return text
