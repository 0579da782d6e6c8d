"""The cases on products that are harder than term insurance: guarantees, claim durations and accounts."""

import sys

import numpy as np

from benchmarks.disability import project as disability_project
from benchmarks.engines import OURS, Engine
from benchmarks.guarantee import lifelib_model as guarantee_project
from benchmarks.targets import agree, at_least, require_agreement
from benchmarks.universal_life import project as universal_life_project


def guarantee(track):
    work, spec = "CashValue_ME_EX4", guarantee_project.write_project(track.subfolder("guarantee"))
    engines = [
        Engine("thiele", OURS, (spec, ["present_value"]), 9, 20),
        Engine("lifelib", "benchmarks.guarantee.lifelib_model:valuation", (), 9, 1),
    ]
    ours, lifelib = track.race(work, engines, 3)
    require_agreement(ours, lifelib)
    yield at_least(work, lifelib.best / ours.best, "times as fast as lifelib", 200)


def disability(track):
    work, count = "Disability income, 240 claim durations", 10_000
    spec = disability_project.write_project(track.subfolder("disability"), count)
    engines = [
        Engine("thiele", OURS, (spec, [disability_project.RESULT]), count, 2),
        Engine("numba", "benchmarks.disability.numba_model:valuation", (spec.parent,), count, 2),
    ]
    ours, numba = track.race(work, engines, 3)
    require_agreement(ours, numba)
    yield at_least(work, numba.best / ours.best, "times as fast as Numba", 1)


def universal_life(track):
    work, count, folder = "Guaranteed universal life", 100_000, track.subfolder("universal_life")
    spec, points = universal_life_project.write_spec(folder), universal_life_project.write_policies(folder, count)
    inputs = {universal_life_project.PRODUCT: points}
    engines = [
        Engine("thiele", OURS, (spec, [universal_life_project.RESULT], inputs), count, 2),
        Engine("numba", "benchmarks.universal_life.numba_model:valuation", (points,), count, 2),
        Engine("lifelib", "benchmarks.universal_life.lifelib_model:valuation", (points, 2), 2, 1),
    ]
    ours, numba, lifelib = track.race(work, engines, 3)
    require_agreement(ours, numba)
    if not agree(np.array(ours.answer[: lifelib.policies]), lifelib.answer):
        sys.exit("lifelib disagrees with thiele")
    yield at_least(work, numba.best / ours.best, "times as fast as Numba", 2)


CASES = {"guarantee": guarantee, "disability": disability, "universal_life": universal_life}
