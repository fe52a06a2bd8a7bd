"""The commands that the wheel installs."""

import ctypes
import signal
import sys

from . import _native

M_ARENA_MAX = -8


def lamino() -> int:
    _restore_ctrl_c()
    return _native.run_lamino(sys.argv)


def memo_server() -> int:
    _restore_ctrl_c()
    # With one arena for each thread, glibc keeps what one thread frees from the others.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(M_ARENA_MAX, 1)
    return _native.run_memo_server(sys.argv)


def _restore_ctrl_c() -> None:
    """Python's handler only takes effect when Python code runs."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
