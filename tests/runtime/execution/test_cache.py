import math
import os
import subprocess
import sys

import jax
import pytest

import thiele
from tests.helpers import write
from thiele.compiler.native import target
from thiele.runtime.execution import cache, code_version, compiling, executables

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
    compiled, build = [], executables._compiled
    monkeypatch.setattr(executables, "_compiled", lambda *a: compiled.append(1) or build(*a))

    def run(spec=SPEC, q="plan,v\na,1\nb,5", p="plan,n\n" + "a,1\nb,2\n" * 20):
        monkeypatch.setattr(executables, "_held", {})
        compiled.clear()
        return thiele.load(write(tmp_path, spec, q=q, p=p)).run()["x"], len(compiled)

    return run


@pytest.fixture(params=["native", "jax"])
def backend(request, monkeypatch):
    monkeypatch.setenv("THIELE_BACKEND", request.param)


def test_each_backend_has_entries_of_its_own(folder, fresh_run, monkeypatch):
    compiles = []
    for backend in ["native", "jax"] * 2:
        monkeypatch.setenv("THIELE_BACKEND", backend)
        value, stages = fresh_run()
        compiles.append((value, stages > 0))
    assert compiles == [(400, True), (400, True), (400, False), (400, False)]


def test_native_code_is_not_served_to_another_model_of_processor(folder, fresh_run, monkeypatch):
    expected, other = fresh_run("result x = 3"), target.host()._replace(cpu="generic")
    monkeypatch.setattr(target, "host", lambda: other)
    assert fresh_run("result x = 3") == expected == (3, 1)


def test_new_values_and_policies_do_not_recompile_but_a_new_formula_does(folder, fresh_run, backend):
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


@pytest.mark.slow
def test_two_runs_at_once_and_a_third_from_their_cache(folder, tmp_path, fresh_run, backend):
    path = write(tmp_path, SPEC, q="plan,v\na,1\nb,5", p="plan,n\n" + "b,1\n" * 40)
    command = [sys.executable, "-m", "thiele", "run", path, "--json"]
    for process in [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]:
        assert b"400" in process.communicate()[0]
    assert fresh_run() == (400, 0)


@pytest.fixture
def source(tmp_path, monkeypatch):
    """A file deep in Thiele's code."""
    deep = tmp_path / "code" / "phase" / "part" / "rule.py"
    deep.parent.mkdir(parents=True)
    monkeypatch.setattr(code_version, "_FOLDERS", [tmp_path / "code"])
    monkeypatch.setattr(code_version, "_IMPORTED_AT", math.inf)
    return deep


@pytest.mark.parametrize("library", ["jaxlib.version", "llvmlite"])
def test_an_edit_in_any_folder_or_another_library_is_another_version(source, monkeypatch, library):
    versions = []
    for text, release in [("slope = 1", "1"), ("slope = 2", "1"), ("slope = 2", "2"), ("slope = 1", "1")]:
        source.write_text(text)
        monkeypatch.setattr(f"{library}.__version__", release)
        versions.append(code_version.code_version.__wrapped__())
    assert (len(set(versions)), versions[0]) == (3, versions[3])


def test_a_program_whose_code_changed_after_its_import_shares_no_version(source, monkeypatch):
    source.write_text("slope = 1")
    started_afterwards = code_version.code_version.__wrapped__()
    monkeypatch.setattr(code_version, "_IMPORTED_AT", 0)
    assert code_version.code_version.__wrapped__() != started_afterwards


def test_an_entry_is_named_by_the_code_that_made_it(folder, fresh_run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(executables, "code_version", lambda: "another")
        expected = fresh_run("result x = 3")
    assert fresh_run("result x = 3") == expected == (3, 1)


def test_an_entry_that_loads_but_cannot_run_is_rebuilt(folder, fresh_run, monkeypatch):
    def lacking(*_):
        raise jax.errors.JaxRuntimeError("NOT_FOUND: Function add_fusion not found")

    expected = fresh_run("result x = 3")
    monkeypatch.setattr(compiling.serialize_executable, "deserialize_and_load", lambda *_: lacking)
    assert fresh_run("result x = 3") == expected == (3, 1)


JAX_CACHE_IN_USE = """
import os, shutil, jax, thiele
from thiele.runtime.execution import executables
compiled, build = [], executables._compiled
executables._compiled = lambda *a: compiled.append(1) or build(*a)
for attempt in range(3):
    if attempt == 1:
        shutil.rmtree(os.environ["THIELE_CACHE"])
    executables._held.clear()
    compiled.clear()
    print(thiele.load("spec.thiele").run()["x"], len(compiled))
print(len(os.listdir("jax")))
jax.jit(lambda x: x + 1)(1)
print(len(os.listdir("jax")) > 0)
"""


@pytest.mark.slow
def test_jaxs_own_cache_neither_spoils_ours_nor_is_switched_off(folder, tmp_path):
    write(tmp_path, "assume a = 4\nresult x = sqrt(a) + 1")
    settings = {"JAX_COMPILATION_CACHE_DIR": "jax", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    command = [sys.executable, "-c", JAX_CACHE_IN_USE]
    printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | settings, text=True)
    assert printed.splitlines() == ["3.0 1", "3.0 1", "3.0 0", "0", "True"]
