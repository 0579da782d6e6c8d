"""Lets Ctrl-C stop a command at once, even inside compiled code, and leave nothing half written."""

import os
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

uninterrupted = threading.Lock()
"""Held while finished files are moved into place."""
_scratch: set[Path] = set()


@contextmanager
def scratch(folder: Path) -> Iterator[None]:
    _scratch.add(folder)
    try:
        folder.mkdir()
        yield
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _scratch.discard(folder)


def run_interruptibly(command: Callable[[], object]) -> None:
    """Python sees a signal only in its main thread, and only between calls. So that thread does nothing but wait."""
    ended: list[BaseException] = []

    def work() -> None:
        try:
            command()
        except BaseException as error:
            ended.append(error)

    worker = threading.Thread(target=work, daemon=True)
    try:
        worker.start()
        while worker.is_alive():
            worker.join(0.2)
    except KeyboardInterrupt:
        uninterrupted.acquire()
        for folder in list(_scratch):
            shutil.rmtree(folder, ignore_errors=True)
        print("\ninterrupted", file=sys.stderr, flush=True)
        os._exit(130)
    if ended:
        raise ended[0]
