"""A spec written for a release gives what it gave, and random draws never change."""

import pytest

import thiele
from tests.released import observe
from tests.released.frozen import RELEASES, assert_kept, name_of, read_json, specs


def every(*kinds):
    return [path for release in RELEASES for path in specs(release, *kinds)]


@pytest.mark.parametrize("path", every("syntax", "library"), ids=name_of)
def test_a_spec_gives_what_it_gave(path):
    assert_kept(observe.spec(path), read_json(path.with_suffix(".json")))


@pytest.mark.parametrize("path", every("members"), ids=name_of)
def test_every_member_of_a_template_can_still_be_named(path):
    assert thiele.load(path).results == list(read_json(path.with_suffix(".json"))["results"])


@pytest.mark.slow
@pytest.mark.parametrize("path", every("members"), ids=name_of)
def test_every_member_of_a_template_gives_what_it_gave(path):
    assert_kept(observe.spec(path), read_json(path.with_suffix(".json")))


@pytest.mark.parametrize("path", every("draws"), ids=name_of)
def test_draws_are_the_same(path):
    # The uniform numbers are exact. Processors may differ in the last bits of a logarithm or an exponential.
    assert_kept(observe.draws(path), read_json(path.with_suffix(".json")), rel=1e-14)
