"""Progress and warnings go to the logger `velib`."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("velib")


class _Progress(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.start = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        minutes, seconds = divmod(int(time.monotonic() - self.start), 60)
        kind = "" if record.levelno == logging.INFO else f"{record.levelname.capitalize()}: "
        sys.stderr.write(f"[{minutes}:{seconds:02}] {kind}{record.getMessage()}\n")
        sys.stderr.flush()


def show_progress() -> None:
    """Writes progress to standard error with the time from now, unless the caller has set up logging."""
    log.handlers = [handler for handler in log.handlers if not isinstance(handler, _Progress)]
    if not log.hasHandlers():
        log.addHandler(_Progress())
    if log.level == logging.NOTSET:
        log.setLevel(logging.INFO)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Logs a stage's start. Its duration goes to the debug level, where benchmarks read it."""
    log.info(name)
    start = time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    log.debug("%s took %.1f s", name, seconds, extra={"stage": name, "seconds": seconds})
