"""The cases that race the specs that come with Thiele against an earlier release, which runs its own copy of each."""

from functools import partial
from pathlib import Path

from benchmarks import examples
from benchmarks.engines import OURS, Engine, race_first_runs
from benchmarks.release import COMMIT
from benchmarks.targets import at_least, require_agreement

SPECS = Path(__file__).parents[2] / "specs"
STARTERS = ("annuity", "term", "universal_life")
STUDIES = ("exclusion_test", "impaired_annuity", "longevity_mix", "term_decrements", "ul_reserves")
PLACES = (
    {name: f"starters/{name}/model.thiele" for name in STARTERS}
    | {name: f"examples/lifelib/{name}.thiele" for name in examples.EXAMPLES}
    | {name: f"studies/{name}/study.thiele" for name in STUDIES}
)


def example(track, name):
    work, count = f"`{PLACES[name]}`", 20_000
    inputs = examples.write_inputs(name, track.subfolder("examples"), count)
    engines = [
        Engine("thiele", OURS, (SPECS / PLACES[name], None, inputs), count, 2),
        _released(track, "benchmarks.ours:valuation", name, None, inputs, policies=count, runs=1),
    ]
    ours, released = track.race(work, engines, 3)
    require_agreement(ours, released)
    yield at_least(work, released.best / ours.best, f"times as fast as {COMMIT}", 4)


def first_run(track, name):
    function = "benchmarks.ours:first_run"
    # Today's starters value other policies, so both engines take the release's.
    spec = (track.release / "specs" if name in STARTERS else SPECS) / PLACES[name]
    engines = [Engine("thiele", function, (spec,)), _released(track, function, name)]
    # A study is long enough to even out the machine's moods.
    ours, released = race_first_runs(engines, 1 if name in STUDIES else 3)
    unit = f"times as fast as {COMMIT} ({ours.first:.2f} s against {released.first:.2f} s)"
    yield at_least(f"A first run of `{PLACES[name]}`", released.first / ours.first, unit, 3)


def _released(track, function, name, *more, **options):
    arguments = (track.release / "specs" / PLACES[name], *more)
    return Engine(f"thiele {COMMIT}", function, arguments, imports_from=track.release.parent, **options)


CASES = {
    **{f"examples.{name}": partial(example, name=name) for name in examples.EXAMPLES},
    **{f"first_run.{name}": partial(first_run, name=name) for name in PLACES},
}
