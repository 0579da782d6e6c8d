"""The cases on how long it takes to report a key that a table lacks, beside a first run that finds none."""

import sys

import polars as pl

from benchmarks.disability import project as disability_project
from benchmarks.engines import Engine, race_first_runs
from benchmarks.targets import at_most
from benchmarks.universal_life import project as universal_life_project


def term(track):
    policies = track.term_policies(1_000_000)
    spoiled = _with_one_age(policies, 112)
    yield _timed("BasicTerm_ME", track.term_spec, "present_value", "term", policies, spoiled)


def universal_life(track):
    project, folder = universal_life_project, track.subfolder("universal_life")
    spec, policies = project.write_spec(folder), project.write_policies(folder, 100_000)
    spoiled = _with_one_age(policies, 30)
    yield _timed("Guaranteed universal life", spec, project.RESULT, project.PRODUCT, policies, spoiled)


def disability(track):
    spec = disability_project.write_project(track.subfolder("disability"), 10_000)
    table, spoiled = spec.with_name("recovery.csv"), spec.with_name("spoiled.csv")
    pl.read_csv(table).remove(age=63, months=200).write_csv(spoiled)
    yield _timed("Disability income", spec, disability_project.RESULT, "recovery", table, spoiled)


def _with_one_age(policies, age):
    frame, path = pl.read_csv(policies, infer_schema=False), policies.with_name("spoiled.csv")
    frame[len(frame) * 3 // 4, "age_at_entry"] = str(age)
    frame.write_csv(path)
    return path


def _timed(work, spec, result, name, *files):
    engines = [Engine("thiele", "benchmarks.ours:run_or_report", (spec, [result], {name: file})) for file in files]
    sound, faulty = race_first_runs(engines, 3)
    if (sound.answer, faulty.answer) != ([False], [True]):
        sys.exit(f"{work}: only the spoiled file should lack a key")
    report = faulty.first - sound.first
    unit = f"times its first run ({report:.2f} s more than {sound.first:.2f} s)"
    return at_most(f"Reporting a missing key in {work}", report / sound.first, unit, 1)


CASES = {"faults.term": term, "faults.universal_life": universal_life, "faults.disability": disability}
