"""THIELE_EXAMPLES=1000 makes a longer run, and THIELE_SEED another one."""

import os
import tempfile
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from hypothesis import HealthCheck, Phase, given, note, seed, settings

from tests.helpers import tuned, write
from thiele.runtime.execution import specialising


def seeded(examples, strategy):
    options = settings(
        max_examples=int(os.environ.get("THIELE_EXAMPLES", examples)),
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=[HealthCheck.too_slow],
    )
    return lambda test: seed(int(os.environ.get("THIELE_SEED", 1)))(options(given(strategy)(test)))


@contextmanager
def loaded(spec):
    note(spec.text)
    # No generated spec is heavy enough to have its guards dropped otherwise.
    with tempfile.TemporaryDirectory() as folder, patch.object(specialising, "LEAST_WORK", 0):
        yield tuned(write(Path(folder), spec.text, **spec.files), **spec.tuning)
