"""Uses every public name, and every argument but `cluster`, as a user's program would."""

import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import thiele

POLICIES = {"policy_id": ["X", "Y"], "sex": ["F", "M"], "age": [41, 40], "face": [1500.5, 800.0]}
RATES = {"sex": ["M", "M", "M", "F", "F"], "age": [40, 41, 42, 41, 42], "q": [0.01, 0.02, 0.03, 0.004, 0.005]}


def described(value):
    if isinstance(value, np.ndarray):
        return {
            "array of": value.dtype.kind,
            "holds": value.tolist() if value.dtype == float else list(map(str, value)),
        }
    return {"is a float": isinstance(value, float), "holds": value}


def running():
    model = thiele.load(spec=Path("model.thiele"), inputs={"term": pl.DataFrame(POLICIES), "q": pd.DataFrame(RATES)})
    shares = []
    run = model.run(set={"interest": "5%", "q": 2 * model.assumptions["q"]}, progress=shares.append)
    frame = run.frame(name="claims")
    return {
        "types": [isinstance(model, thiele.Model), isinstance(run, thiele.Run), type(run.axes("claims")).__name__],
        "results": model.results,
        "assumptions": {name: described(value) for name, value in model.assumptions.items()},
        "values": {name: described(value) for name, value in run.items()},
        "mapping": [list(run), len(run), "reserve" in run, "loss" in run, run.get("loss")],
        "axes": {name: run.axes(name=name) for name in run},
        "labels": {name: run.labels(name=name) for name in run},
        "frame": {"header": frame.columns, "columns": frame.to_dict(as_series=False)},
        "last progress": float(shares[-1]),
        "audit": run.audit,
    }


def differentiating():
    model = thiele.load("small.thiele", {"p": pa.table(POLICIES)})
    settings = {"under": ["double", "add"], "scenarios": 20, "seed": 3}
    found = model.sensitivities("value", set={"interest": 0.1}, checks=False, **settings)
    shares = []
    by_column = model.sensitivities("by_face", "p.face", progress=shares.append)
    high = model.sensitivities(of="high", wrt="interest")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rough = model.sensitivities("rough", ["years", "interest"])
    with jax.enable_x64(True):
        value, slopes = jax.jit(jax.value_and_grad(model.function(result="value", **settings)))(model.assumptions)
    return {
        "types": [isinstance(found, thiele.Sensitivities), isinstance(thiele.__version__, str)],
        "one result": dict(model.run("value", checks=False, **settings)),
        "several results": dict(model.run(results=["value", "high"], under="double")),
        "of": [found.of, found.value],
        "slopes": {name: described(slope) for name, slope in found.items()},
        "by column": described(by_column["p.face"]),
        "cells": found.cells(table="payment"),
        "last progress": float(shares[-1]),
        "audit": found.audit,
        "smoothed": [high.smoothed["interest"].estimate, high.smoothed["interest"].standard_error],
        "smoothed as a pair": list(high.smoothed["interest"]),
        "flags": rough.flags,
        "flagged": [bool(np.isnan(rough["years"])), any(each.category is thiele.ThieleWarning for each in caught)],
        "function": {"value": float(value), "slopes": {name: slope.tolist() for name, slope in slopes.items()}},
    }


def refusal(action, name):
    try:
        action()
    except thiele.ThieleError as error:
        return f"names {name}" if name in str(error) else "refused"
    return "accepted"


def main():
    refusals = {
        "a faulty spec": refusal(lambda: thiele.load("faulty.thiele"), "missing"),
        "a wrong call": refusal(lambda: thiele.load("old.thiele").run("absent"), "absent"),
    }
    return {"running": running(), "differentiating": differentiating(), "refusals": refusals}
