"""A first run's stages are compiled on other threads, which must change nothing but its speed."""

import threading

import pytest

from tests.helpers import error_of, tuned, write
from thiele.dsl.diagnostics import fault
from thiele.runtime import memory
from thiele.runtime.execution import ahead, executables, specialising
from thiele.runtime.execution.input_arrays import InputArrays

SPEC = """
timeline annual for 3 years
assume a = 2
product p { points from "p.csv" { n: number } }
whole = total(a * p.n)
result x = sum(total(max(p.n, 0) * t / whole)) + 1
"""


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.setattr(executables, "_held", {})
    monkeypatch.setattr(memory, "room", lambda: memory.Room(10**10, "on this machine"))
    return lambda workers=2: tuned(write(tmp_path, SPEC, p="n\n1\n4"), workers=workers)


@pytest.fixture
def makers(monkeypatch):
    """The key of each stage that is compiled, with the name of the thread that did so."""
    found, build = [], executables._compiled

    def watched(entry, serialised):
        found.append((entry, threading.current_thread().name))
        return build(entry, serialised)

    monkeypatch.setattr(executables, "_compiled", watched)
    return found


@pytest.mark.parametrize("least_work", [0, 10**9], ids=["chosen by ranges", "fixed"])
def test_only_the_code_that_runs_is_compiled_and_only_once(model, makers, monkeypatch, least_work):
    monkeypatch.setattr(specialising, "LEAST_WORK", least_work)
    assert model(workers=1).run()["x"] == 2.5
    in_turn = [entry for entry, _ in makers]
    assert {thread for _, thread in makers} == {threading.current_thread().name}
    makers.clear()
    executables._held.clear()
    assert model().run()["x"] == 2.5
    assert sorted(entry for entry, _ in makers) == sorted(in_turn)


def test_code_is_chosen_without_the_unknowns_or_the_draws(model, tmp_path, monkeypatch):
    spec = """
        scenarios 4
        random z = normal(mean: 0, sd: 1) per scenario
        solve a in 0..5 where a * a == 9
        result x = mean(a + (z > 100))
    """
    monkeypatch.setattr(specialising, "LEAST_WORK", 0)
    monkeypatch.delattr(InputArrays, "_draws_to_embed")
    assert tuned(write(tmp_path, spec), workers=2).run()["x"] == pytest.approx(3)


def test_two_stages_are_compiled_at_once(model, monkeypatch):
    meeting, arrivals, build = threading.Barrier(2, timeout=60), iter(range(2)), executables._compiled

    def together(*stage):
        if next(arrivals, None) is not None:
            meeting.wait()
        return build(*stage)

    monkeypatch.setattr(executables, "_compiled", together)
    assert model().run()["x"] == 2.5
    assert not meeting.broken


def test_an_error_in_compiling_reaches_the_run_and_does_not_last(model, monkeypatch):
    def refuse(*_):
        raise fault("no room to compile", None)

    loaded = model()
    with monkeypatch.context() as patch:
        patch.setattr(executables, "_compiled", refuse)
        assert "no room to compile" in error_of(loaded.run)
    assert loaded.run()["x"] == 2.5


def test_nothing_is_compiled_ahead_when_memory_is_short(model, makers, monkeypatch):
    monkeypatch.setattr(ahead, "_LEAST_ROOM", 10**11)
    assert model().run()["x"] == 2.5
    assert not any(thread.startswith("thiele-compiler") for _, thread in makers)
