import gc

import pytest

from tests.helpers import error_of


@pytest.mark.parametrize("is_on", [True, False])
def test_the_collector_is_left_as_it_was_found(load, is_on):
    gc.enable() if is_on else gc.disable()
    try:
        assert load("result y = 1 + 2").run()["y"] == 3
        assert gc.isenabled() is is_on
        error_of(lambda: load("result y = missing"))
        assert gc.isenabled() is is_on
    finally:
        gc.enable()
