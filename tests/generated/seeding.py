"""THIELE_EXAMPLES=1000 makes a longer run, and THIELE_SEED another one."""

import os
from contextlib import contextmanager

from hypothesis import HealthCheck, Phase, given, note, seed, settings

from tests.generated.comparison import model_of, project_of


def seeded(examples, strategy):
    options = settings(
        max_examples=int(os.environ.get("THIELE_EXAMPLES", examples)),
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=[HealthCheck.too_slow],
    )
    return lambda test: seed(int(os.environ.get("THIELE_SEED", 1)))(options(given(strategy)(test)))


def noted(spec):
    note(spec.text)
    return spec


@contextmanager
def loaded(spec):
    with project_of(noted(spec)) as project:
        yield model_of(project, spec.tuning)
