"""Runs the chunks of a stage on Dask workers. Each task carries all that it needs, so they share no disk."""

import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from thiele.dsl.diagnostics import ThieleError, fault, wrong_call
from thiele.runtime.execution.dispatch import available_cores, in_order
from thiele.runtime.execution.executables import compiler_version
from thiele.runtime.settings import Answer, Task

_SECONDS_TO_CONNECT = 10
_SECONDS_TO_WAIT = 30


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise wrong_call("a cluster needs Dask", 'install it with: pip install ".[cluster]"') from None
    return distributed


@contextmanager
def connected(cluster: Any) -> Iterator["ClusterExecutor"]:
    """From a Dask client, a scheduler's address, or "local" for workers on this machine."""
    distributed = _distributed()
    if isinstance(cluster, distributed.Client):
        yield ClusterExecutor(cluster)
    elif cluster == "local":
        options = {
            "threads_per_worker": 1,
            "host": "127.0.0.1",
            "dashboard_address": None,
            "silence_logs": logging.ERROR,
        }
        with (
            distributed.LocalCluster(n_workers=available_cores(), **options) as own,
            distributed.Client(own, set_as_default=False) as client,
        ):
            yield ClusterExecutor(client)
    elif isinstance(cluster, str):
        try:
            client = distributed.Client(cluster, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError, KeyError) as error:
            raise fault(f"cannot reach a Dask scheduler at {cluster}", None, str(error)) from None
        with client:
            yield ClusterExecutor(client)
    else:
        raise wrong_call(f"a cluster is a Dask client, an address or 'local', not {type(cluster).__name__}")


def _checked(function: "_Opaque", version: str) -> "_Opaque":
    if version != compiler_version():
        raise fault("a worker has another version of Thiele or JAX than this machine")
    return function


class ClusterExecutor:
    def __init__(self, client: Any) -> None:
        self._client = client

    def map(self, function: Callable[[Task], Answer], tasks: Iterable[Task], count: int) -> Iterator[Answer]:
        client = self._client
        try:
            client.wait_for_workers(1, timeout=_SECONDS_TO_WAIT)
            with warnings.catch_warnings():
                # Scattered data dies with its worker. A task does not, so the size of its graph is worth having.
                warnings.filterwarnings("ignore", "Sending large graph")
                sent = client.submit(_checked, _Opaque(function), compiler_version(), pure=False)
            at_once = 4 * sum(client.nthreads().values())
            yield from in_order(lambda task: client.submit(_run, sent, _Opaque(task), pure=False), tasks, at_once)
        except ThieleError:
            raise
        except Exception as error:
            raise fault("the cluster could not finish this run", None, f"{type(error).__name__}: {error}") from error


class _Opaque:
    """Keeps Dask from searching a large tuple for tasks of its own."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _run(function: _Opaque, task: _Opaque) -> Any:
    return function.content(task.content)
