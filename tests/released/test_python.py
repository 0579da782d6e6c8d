"""A Python program written for a release keeps working."""

import pytest

from tests.released import observe
from tests.released.frozen import RELEASES, assert_kept, name_of, promised, read_json

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=name_of)


def test_every_name_is_there_and_takes_the_arguments_that_it_took(release):
    interface = observe.interface()
    for name, then in read_json(release / "interface.json").items():
        assert name in interface
        today = interface[name]
        assert today["kind"] == then["kind"], name
        if then["kind"] == "class":
            assert set(today["bases"]) >= set(then["bases"]), name
        elif then["kind"] == "function":
            assert today["in order"][: len(then["in order"])] == then["in order"], name
            assert set(today["by name"]) >= set(then["by name"]), name
            assert set(today["required"]) <= set(then["required"]), name
            assert_kept(today["defaults"], then["defaults"], name)


def test_a_program_gives_what_it_gave(release, tmp_path):
    assert_kept(promised(observe.program(release, tmp_path)), promised(read_json(release / "program.json")))
