"""Ctrl-C and SIGTERM as a request to stop, which the loop honours between windows."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

SIGNALS = (signal.SIGINT, signal.SIGTERM)

_requests: list[float] = []


def requested(seconds_ago: float = 0.0) -> bool:
    """Whether a stop was asked for at least this long ago."""
    return bool(_requests) and time.monotonic() - _requests[0] >= seconds_ago


def _note(number: int, frame: FrameType | None) -> None:
    _requests.append(time.monotonic())
    if len(_requests) == 3:  # The user's own code may never return to the loop.
        raise KeyboardInterrupt


@contextmanager
def handlers_kept() -> Iterator[None]:
    """Put the present signal handlers back on the way out."""
    main = threading.current_thread() is threading.main_thread()
    before = {number: signal.getsignal(number) for number in SIGNALS if main}
    try:
        yield
    finally:
        for number, handler in before.items():
            if handler is not None:
                signal.signal(number, handler)


@contextmanager
def deferred() -> Iterator[None]:
    """Note the signals in place of acting on them. Only the main thread can."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) is _note:
        yield
        return
    try:
        with handlers_kept():
            for number in SIGNALS:
                signal.signal(number, _note)
            yield
    finally:
        _requests.clear()
