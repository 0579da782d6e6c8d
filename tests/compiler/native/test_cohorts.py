"""Cohorts move up a key on each step, whatever other axes they have, and whichever of them fills the lanes."""

import numpy as np
import pytest

from tests.helpers import close, tuned, write

STEPS = 22


@pytest.mark.parametrize("keys", ["k in 0..{last}, j in 1..{others}", "j in 1..{others}, k in 0..{last}"])
@pytest.mark.parametrize(
    ("durations", "others", "scenarios"), [(17, 2, 1), (16, 3, 2), (17, 20, 1), (20, 16, 3), (5, 17, 1), (17, 2, 9)]
)
def test_cohorts_beside_another_key(tmp_path, keys, durations, others, scenarios):
    last, is_duration_first = durations - 1, keys.startswith("k")
    keys = keys.format(last=last, others=others)

    def cell(k):
        return f"grid[{k}, j]" if is_duration_first else f"grid[j, {k}]"

    entrants = "j * (t + 1)" + " * scenario" * (scenarios > 1)
    spec = f"""
timeline monthly for {STEPS} months
scenarios {scenarios}
table grid[{keys}] = prev(
  (if k == 0 then {entrants} else {cell("k - 1")}) + (if k == {last} then {cell("k")} else 0), 0)
r = sum(sum({cell("k")} * (k + 1) * j for k in 0..{last}) for j in 1..{others})"""
    by_step = [sum((t - k) * (min(k, last) + 1) for k in range(t)) for t in range(STEPS)]
    expected = np.multiply(by_step, sum(j * j for j in range(1, others + 1)))
    if scenarios > 1:
        expected = np.outer(np.arange(1, scenarios + 1), expected)
    close(tuned(write(tmp_path, spec), quick_compile=False).run("r")["r"], expected)
