"""Starts a Dask scheduler and a worker for each core of this machine. Run as a program, this is one worker.

Dask would start workers through `multiprocessing`, in which each first runs the user's script again.
"""

import asyncio
import logging
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from tempfile import TemporaryDirectory
from threading import Thread
from typing import Any

import distributed

from thiele.runtime.execution.dispatch import available_cores

_ON_LOOPBACK: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@contextmanager
def local_client() -> Iterator[Any]:
    dask: Any = distributed
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "JAX_PLATFORMS": "cpu"}
    with ExitStack() as stack:
        scratch = stack.enter_context(TemporaryDirectory(prefix="thiele-", ignore_cleanup_errors=True))
        options = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL, **_ON_LOOPBACK}
        cluster = stack.enter_context(dask.LocalCluster(n_workers=0, **options))
        for _ in range(available_cores()):
            worker = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, cluster.scheduler_address, scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                env=environment,
                # Ctrl-C is for the program that started them.
                start_new_session=True,
            )
            stack.enter_context(worker)
            stack.callback(worker.kill)
        yield stack.enter_context(dask.Client(cluster, set_as_default=False))


def _leave_with_parent(scratch: str) -> None:
    """The pipe closes however the parent ends, even if it is killed."""
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


async def _work(scheduler: str, scratch: str) -> None:
    dask: Any = distributed
    logging.disable(logging.CRITICAL)
    Thread(target=_leave_with_parent, args=[scratch], daemon=True).start()
    # Each task asks for its own memory. Dask's limit would pause a worker that holds nothing it could give up.
    await dask.Worker(scheduler, nthreads=1, memory_limit=0, local_directory=scratch, **_ON_LOOPBACK)
    await asyncio.Future()


if __name__ == "__main__":
    asyncio.run(_work(*sys.argv[1:]))
