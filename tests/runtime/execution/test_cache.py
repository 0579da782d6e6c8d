import os
import subprocess
import sys

import pytest

import thiele
from tests.helpers import write
from thiele.runtime.execution import cache, executables

SPEC = """
timeline annual for 3 years
assume scale = 2
table q[plan] from "q.csv"
product p { points from "p.csv" { plan: text, n: int }; expire on step n }
result x = scale * sum(total(q[p.plan] * (p.plan == "b") * p.in_force))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("THIELE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def fresh_run(tmp_path, monkeypatch):
    """Runs a spec as a new process would, and says how many stages had to be compiled."""
    compiled, build = [], executables.stage_function
    monkeypatch.setattr(executables, "stage_function", lambda *a, **k: compiled.append(1) or build(*a, **k))

    def run(spec=SPEC, q="plan,v\na,1\nb,5", p="plan,n\n" + "a,1\nb,2\n" * 20):
        monkeypatch.setattr(executables, "_held", {})
        compiled.clear()
        return thiele.load(write(tmp_path, spec, q=q, p=p)).run()["x"], len(compiled)

    return run


def test_new_values_and_policies_do_not_recompile_but_a_new_formula_does(folder, fresh_run):
    value, stages = fresh_run()
    assert (value, stages > 0) == (400, True)
    assert fresh_run(SPEC.replace("= 2", "= 3"), "plan,v\na,1\nb,7", "plan,n\n" + "b,3\na,2\n" * 5_000) == (315_000, 0)
    value, stages = fresh_run(SPEC.replace("scale *", "scale +"))
    assert (value, stages > 0) == (202, True)


@pytest.mark.parametrize("damage", [lambda data: data[:99], lambda data: data[:-9] + b"\1" * 9, lambda _: b""])
def test_a_damaged_entry_is_rebuilt(folder, fresh_run, damage):
    expected = fresh_run()
    for entry in folder.iterdir():
        entry.write_bytes(damage(entry.read_bytes()))
    assert fresh_run() == expected
    assert fresh_run() == (400, 0)


def test_a_folder_that_others_can_write_to_is_not_used(folder, fresh_run):
    expected = fresh_run()
    folder.chmod(0o777)
    assert fresh_run() == expected


def test_the_least_used_entries_go_first(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 300)
    for age, key in enumerate("ab"):
        cache.store(key, b"x" * 100)
        os.utime(folder / f"{key}.entry", (age, age))
    cache.load("a")
    cache.store("c", b"x" * 100)
    assert [cache.load(key) is not None for key in "abc"] == [True, False, True]


def test_two_runs_at_once_and_a_third_from_their_cache(folder, tmp_path, fresh_run):
    path = write(tmp_path, SPEC, q="plan,v\na,1\nb,5", p="plan,n\n" + "b,1\n" * 40)
    command = [sys.executable, "-m", "thiele", "run", path, "--json"]
    for process in [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]:
        assert b"400" in process.communicate()[0]
    assert fresh_run() == (400, 0)


def test_an_edit_in_any_folder_of_the_compiler_changes_every_key(tmp_path, monkeypatch):
    deep = tmp_path / "phase" / "part" / "rule.py"
    deep.parent.mkdir(parents=True)
    monkeypatch.setattr(executables, "files", lambda _: tmp_path)
    versions = set()
    for text in ("slope = 1", "slope = 2"):
        deep.write_text(text)
        versions.add(executables.compiler_version.__wrapped__())
    assert len(versions) == 2
