"""Writing files so that a crash leaves the old one or the new one, never a part."""

import ctypes
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from velib.progress import log

_HERE, _EXCHANGE = -100, 2


def write_atomically(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.partial")
    with partial.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def sync_folder(folder: Path) -> None:
    """A full disk may say so only now, and a power cut must not leave empty files under a new name."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())


def replace_folder(new: Path, target: Path) -> None:
    """On Linux the two swap in one step. Elsewhere `target` is missing for an instant, but never partial."""
    old = target.with_name(f".{target.name}.old")
    shutil.rmtree(old, ignore_errors=True)
    if target.exists():
        exchange = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
        if exchange and exchange(_HERE, bytes(new), _HERE, bytes(target), _EXCHANGE) == 0:
            shutil.rmtree(new)
            return
        target.rename(old)
    new.rename(target)
    shutil.rmtree(old, ignore_errors=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Waits for other runs in this folder. The system frees the lock of a run that is killed."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder.resolve() / ".lock", is_singleton=True)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        log.warning("Another run is using %s. Waiting for it to end.", folder)
        lock.acquire()
    except NotImplementedError:
        log.warning("%s cannot be locked. Do not start two runs there at once.", folder)
    try:
        yield
    finally:
        lock.release()
