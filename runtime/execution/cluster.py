"""Runs the chunks of a stage on Dask workers. Each task carries all that it needs, so they share no disk."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from thiele.dsl.diagnostics import ThieleError, fault, wrong_call
from thiele.runtime.execution import stand_ins
from thiele.runtime.execution.code_version import code_version
from thiele.runtime.execution.dispatch import in_order
from thiele.runtime.settings import Answer, Task

_SECONDS_TO_CONNECT = 10
_SECONDS_TO_WAIT = 30
_SECONDS_BETWEEN_LOOKS = 1.0
_PIECE_BYTES = 8_000_000
"""Dask warns of a message above 10 MB, and a warning cannot be silenced for one thread alone."""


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
        from thiele.runtime.execution.local_cluster import local_client

        with local_client() as client:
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


def _worker_entry() -> Callable[..., tuple[str, str, Any]]:
    """A nested function travels as code and not by name, so it runs on a worker with any Thiele or none.

    It may therefore use no name of this module, and it unpacks nothing until the versions agree.
    """

    def thiele_chunk(wanted: str, function: list[bytes], task: list[bytes]) -> tuple[str, str, Any]:
        import pickle

        from distributed import get_worker

        try:
            from thiele.runtime.execution.code_version import code_version

            version = code_version()
        except ImportError as error:
            version = f"another release of Thiele, or none ({error})"
        answer = pickle.loads(b"".join(function))(pickle.loads(b"".join(task))) if version == wanted else None
        return get_worker().address, version, answer

    return thiele_chunk


class ClusterExecutor:
    def __init__(self, client: Any) -> None:
        self._client = client

    def map(self, function: Callable[[Task], Answer], tasks: Iterable[Task], at_once: int) -> Iterator[Answer]:
        client, entry = self._client, _worker_entry()
        with _failures_explained():
            _wait_for_a_worker(client)
            # Scattered data dies with its worker, but the result of a task is made again.
            shared = [client.submit(bytes, piece, pure=False) for piece in _pieces(partial(_noting, function))]
            at_once = min(at_once, 4 * sum(client.nthreads().values()))

        def submit(task: Task) -> _Pending:
            first, *others = _pieces(task)
            with _failures_explained():
                own = [first, *(client.submit(bytes, piece, pure=False) for piece in others)]
                return _Pending(client, client.submit(entry, code_version(), shared, own, pure=False))

        return in_order(submit, tasks, at_once)


def _noting(function: Callable[[Task], Answer], task: Task) -> tuple[Answer, list[str]]:
    with stand_ins.noted() as reasons:
        return function(task), reasons


def _pieces(content: object) -> list[bytes]:
    whole = pickle.dumps(content, protocol=5)
    return [whole[start : start + _PIECE_BYTES] for start in range(0, len(whole), _PIECE_BYTES)]


class _Pending(NamedTuple):
    client: Any
    future: Any

    def result(self) -> Any:
        with _failures_explained():
            worker, version, noted = self._reply()
        if version != code_version():
            raise fault(
                f"the worker at {worker} has another version of Thiele, JAX or llvmlite than this machine",
                None,
                f"it has {version}",
                f"this machine has {code_version()}",
                "install the same versions on each, and restart the workers",
            )
        answer, reasons = noted
        for reason in reasons:
            stand_ins.note(f"on the worker at {worker}: {reason}")
        return answer

    def _reply(self) -> Any:
        """Dask would wait for ever for a worker to take the place of the last."""
        patience = _SECONDS_BETWEEN_LOOKS
        while True:
            try:
                return self.future.result(timeout=patience)
            except TimeoutError:
                if self.future.status == "error":
                    return self.future.result()
            _wait_for_a_worker(self.client)
            # A timeout also cuts short the fetching of a large answer.
            patience = 2 * patience if self.future.done() else _SECONDS_BETWEEN_LOOKS

    def cancel(self) -> None:
        self.future.release()


def _wait_for_a_worker(client: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=_SECONDS_TO_WAIT)
    except TimeoutError:
        note = "start workers and run again; if they stopped in mid-run, their logs say why"
        raise fault(f"the cluster has had no working worker for {_SECONDS_TO_WAIT} seconds", None, note) from None


@contextmanager
def _failures_explained() -> Iterator[None]:
    try:
        yield
    except ThieleError:
        raise
    except Exception as error:
        raise fault("the cluster could not finish this run", None, f"{type(error).__name__}: {error}") from error
