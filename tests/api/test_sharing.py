"""A model gives the same digits whatever ran before, and whatever runs at the same time."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest

from tests.helpers import engines_of, tuned, workspace_of, write

SPEC = """
timeline annual for 12 years
scenarios 4
random shock = normal(mean: 1, sd: 10%) per year
product p {
  points from "p.csv" { face: number, term: int }
  cover = term
  expire on step cover
  outgo claims = face * shock at end
}
margin reversed { p.cover = 13 - p.term }
result doubled = 2 * p.face
result faces = total(p.face)
result cost = total(sum(p.claims))
"""
RANDOM = np.random.default_rng(1)
POINTS = pl.DataFrame({"face": 10 ** RANDOM.uniform(0, 9, 300), "term": RANDOM.integers(1, 13, 300)})
CALLS = [
    {"results": "doubled"},
    {"results": "faces"},
    {"results": "cost", "under": "reversed"},
    {"results": "cost"},
    {"results": "cost", "seed": 7},
]


@pytest.fixture
def fresh(tmp_path):
    return lambda: tuned(write(tmp_path, SPEC), {"p": POINTS}, block_points=8)


@pytest.fixture
def eager_switching():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(interval)


def digits(model, call):
    return np.asarray(model.run(**call)[call["results"]]).tobytes()


def test_another_run_in_the_middle_of_one_moves_no_point(fresh):
    model = fresh()
    found = model.run("doubled", progress=lambda _: model.run("cost"))
    assert found["doubled"].tolist() == (2 * POINTS["face"]).to_list()


def test_no_digit_depends_on_what_ran_before(fresh):
    alone = [digits(fresh(), call) for call in CALLS]
    for order in (range(len(CALLS)), range(len(CALLS))[::-1]):
        model = fresh()
        assert {place: digits(model, CALLS[place]) for place in order} == dict(enumerate(alone))


def test_threads_share_a_fresh_model(fresh, eager_switching):
    alone = [digits(fresh(), call) for call in CALLS]
    start = threading.Barrier(len(CALLS))

    def repeatedly(model, call):
        start.wait()
        return {digits(model, call) for _ in range(5)}

    with ThreadPoolExecutor(len(CALLS)) as threads:
        for _ in range(3):
            assert list(threads.map(repeatedly, [fresh()] * len(CALLS), CALLS)) == [{each} for each in alone]


def test_threads_that_ask_for_the_same_thing_build_it_once(fresh, eager_switching):
    model = fresh()
    graphs = workspace_of(model).project.graphs
    with ThreadPoolExecutor(4) as threads:
        assert len({id(graph) for graph in list(threads.map(graphs.of, [["cost"]] * 4))}) == 1


def test_covers_that_end_alike_share_their_sorted_columns(fresh):
    model = fresh()
    model.run("cost")
    model.run(["cost", "faces"])
    orders = {engine._input_arrays._orders["p"] for engine in engines_of(model).held.values()}
    assert len([order for order in orders if order.rows is not None]) == 1


def test_a_run_does_not_wait_for_another_to_end(fresh):
    model, inner = fresh(), []
    with ThreadPoolExecutor(1) as other:
        outer = model.run("faces", progress=lambda _: inner.append(other.submit(model.run, "faces").result(60)))
    assert inner[0]["faces"] == outer["faces"]


def test_the_type_of_a_text_result_does_not_depend_on_what_ran_before(load):
    model = load('product p { points from "p.csv" { s: text } }\nresult x = total(p.s == "a long one")', p="s\nab\nc")
    model.run("x")
    found = model.run("p.s")["p.s"]
    assert (found.tolist(), found.dtype) == (["ab", "c"], "U2")
