"""Each optimisation has a spec named for its switch, with all that `thiele check --ir` prints of it.

After a deliberate change, THIELE_UPDATE=1 writes the listings again. Read their diff before you commit it.
"""

import os
from pathlib import Path

import pytest

from tests.helpers import close, plainly, tuned, workspace_of
from thiele.internal.inspection import ir_lines

SPECS = sorted(Path(__file__).with_name("golden").glob("*.thiele"))

pytestmark = pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec.stem)


def listing(spec, **tuning):
    return "\n".join(ir_lines(workspace_of(tuned(spec, **tuning)))) + "\n"


def test_the_listing_is_as_stored(spec):
    if os.environ.get("THIELE_UPDATE"):
        spec.with_suffix(".ir").write_text(listing(spec), encoding="utf-8")
    assert listing(spec) == spec.with_suffix(".ir").read_text(encoding="utf-8")


def test_the_optimisation_changes_the_schedule_and_no_result(spec):
    on, off = (listing(spec, **{spec.stem: switch}).partition("after schedule")[2] for switch in (True, False))
    assert on != off
    model = tuned(spec)
    for name, value in model.run().items():
        close(value, plainly(model, name)[0])
