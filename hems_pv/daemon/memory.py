"""Makes glibc give memory back after training. Elsewhere these do nothing."""

import ctypes

_M_ARENA_MAX = -8


def _call(name: str, *arguments: int) -> None:
    if function := getattr(ctypes.CDLL(None), name, None):
        function(*arguments)


def use_one_heap() -> None:
    """By default each thread gets a heap of its own, and each heap keeps its own slack."""
    _call("mallopt", _M_ARENA_MAX, 1)


def release() -> None:
    _call("malloc_trim", 0)
