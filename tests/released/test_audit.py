"""An audit record that a release wrote is enough to repeat its run, and what was saved beside it still opens."""

import polars as pl
import pytest

import thiele
from tests.helpers import write
from tests.released import observe
from tests.released.frozen import RELEASES, assert_kept, name_of, promised, read_json

RECORDS = [
    pytest.param(release, path, id=name_of(path))
    for release in RELEASES
    for path in sorted(release.glob("saved/**/audit.json"))
]


@pytest.mark.parametrize(("release", "path"), RECORDS)
def test_a_record_repeats_its_run(release, path, tmp_path):
    record = read_json(path)
    with observe.in_project(release, tmp_path):
        model = thiele.load(record["files"][0]["path"], record["inputs"])
        run = model.run(**{setting: record[setting] for setting in ("set", "under", "scenarios", "seed")})
    assert_kept(promised(run.audit), promised(record))
    assert run.audit["versions"]["thiele"] == thiele.__version__

    for name in record["results"]:
        (file,) = (each for each in path.parent.iterdir() if each.stem == name)
        today = run.frame(name)
        stored = pl.read_csv(file, schema=today.schema) if file.suffix == ".csv" else pl.read_parquet(file)
        assert_kept(today["value"].to_list(), stored["value"].to_list(), name)


@pytest.mark.parametrize(("release", "path"), RECORDS)
def test_a_saved_result_can_be_read_as_a_table(release, path, tmp_path):
    (file,) = path.parent.glob("claims.*")
    model = thiele.load(write(tmp_path, 'table claims[scenario, point, step] from "claims.csv"'), {"claims": file})
    stored = pl.read_csv(file) if file.suffix == ".csv" else pl.read_parquet(file)
    assert model.assumptions["claims"].tolist() == stored["value"].to_list()
