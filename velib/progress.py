"""Progress and warnings go to the logger `velib`."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("velib")


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Logs a stage's start. Its duration goes to the debug level, where benchmarks read it."""
    log.info(name)
    start = time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    log.debug("%s took %.1f s", name, seconds, extra={"stage": name, "seconds": seconds})
