"""Generated specs: the compiled code, with any optimisations on or off, must agree with the plain evaluator."""

import jax
import numpy as np
import pytest

from tests.generated.seeding import loaded, seeded
from tests.generated.specs import specs
from tests.helpers import close, error_of, plainly
from thiele.runtime.interpreter.places import Fault


def random_direction(values):
    random = np.random.default_rng(0)
    return {name: random.uniform(0.5, 1.5, np.shape(value)) for name, value in values.items()}


@seeded(12, specs())
def test_values(spec):
    with loaded(spec) as model:
        run = model.run(spec.results)
        for name in spec.results:
            close(run[name], plainly(model, name)[0], rel=1e-9)


@pytest.mark.slow
@seeded(10, specs(risky=True))
def test_a_fault_is_found_exactly_where_one_counts(spec):
    with loaded(spec) as model:
        try:
            expected, _ = plainly(model, "overall")
        except Fault:
            assert "is not a finite number" not in error_of(model.run)
        else:
            close(model.run()["overall"], expected, rel=1e-9)


@pytest.mark.slow
@seeded(6, specs())
def test_derivatives(spec):
    with loaded(spec) as model:
        found = model.sensitivities("overall", [*model.assumptions, "a.face", "b.face"])
        for name, direction in random_direction(found).items():
            _, expected = plainly(model, "overall", {name: direction})
            if np.isnan(found[name]).any():
                assert name in found.flags
                assert expected == 0
            else:
                assert np.sum(found[name] * direction) == pytest.approx(
                    expected, rel=1e-7, abs=1e-9 * (1 + abs(found.value))
                )


@pytest.mark.slow
@seeded(3, specs())
def test_derivatives_through_the_pure_function(spec):
    with loaded(spec) as model, jax.enable_x64(True):
        direction = random_direction(model.assumptions)
        value, change = plainly(model, "overall", direction)
        found, slopes = jax.value_and_grad(model.function("overall"))(model.assumptions)
        close(found, value, rel=1e-9)
        close(sum(np.sum(slopes[name] * direction[name]) for name in slopes), change, rel=1e-7)
