"""Every input gives a model or a Thiele error. THIELE_FUZZ multiplies the number of inputs."""

import contextlib
import io
import os
import random
import re
import zipfile

import openpyxl
import pytest

import thiele
from tests.helpers import EXAMPLE, ROOT
from tests.runtime.inputs.test_tables import EXPORT
from thiele.runtime.inputs.soa import installed_path

COUNT = 100 * int(os.environ.get("THIELE_FUZZ", "1"))
ODD = [b"\0", b'"', b"\n", b"\xff", b",", b";", b"{", b"(", b"..", b"-1", b"0", b"1e999", b"9" * 30, b"nan", b"Total"]
POINTS = b'id,sex,day,face,ok\nA,M,2020-03-25,"1,200.5",yes\nB,F,25/03/2020,$5,no\nC,F,43915,(3),1\n'
READS_POINTS = 'product p { points from "data" { sex: "M" | "F", day: date, face: number or empty, ok: bool } }'


def damaged(data, chance):
    pieces = re.findall(rb"\w+|\W", data)
    for _ in range(chance.randint(1, 3)):
        place = chance.randrange(len(pieces))
        pieces[place : place + chance.choice([0, 1, 1, 1, 4])] = [chance.choice(chance.choice([pieces, ODD, [b""]]))]
    return b"".join(pieces)


def workbook(chance):
    book, whole, result = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["sex", "day", "face", "ok"], ["M", 43915, 1.5, True], ["F", "2020-01-01", "#N/A", False]):
        book.active.append(row)
    book.save(whole)
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(result, "w") as archive:
        for name in source.namelist():
            archive.writestr(name, damaged(source.read(name), chance) if "sheet1" in name else source.read(name))
    return damaged(result.getvalue(), chance) if chance.random() < 0.2 else result.getvalue()


KINDS = {
    "points": (READS_POINTS, lambda chance: damaged(POINTS, chance)),
    "workbook": (READS_POINTS, workbook),
    "table": (
        'table q[age, sex, n] from "data" across n carry n interpolate age',
        lambda chance: damaged(b"age;sex;1;2\n30;M;0,1;0,2\n40;M;0,3;\n30;F;1;2\n", chance),
    ),
    "export": ('table q = soa("data")', lambda chance: damaged(EXPORT.encode(), chance)),
    "xtbml": ('table q = soa("data")', lambda chance: damaged(installed_path(42, None).read_bytes(), chance)),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::thiele.ThieleWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_damaged_data(tmp_path, kind):
    spec, make = KINDS[kind]
    (tmp_path / "spec.thiele").write_text(spec)
    refused = 0
    for seed in range(COUNT):
        (tmp_path / "data").write_bytes(make(random.Random(seed)))
        try:
            thiele.load(tmp_path / "spec.thiele")
        except thiele.ThieleError:
            refused += 1
    assert 0 < refused < COUNT


@pytest.mark.filterwarnings("ignore::thiele.ThieleWarning")
def test_damaged_specs(tmp_path):
    manual = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("language.md", "reuse.md"))
    specs = [EXAMPLE.read_text(), *re.findall(r"```thiele.*?\n(.*?)```", manual, re.DOTALL)]
    (tmp_path / "policies.csv").write_bytes(EXAMPLE.with_name("policies.csv").read_bytes())
    loaded = []
    for seed in range(2 * COUNT):
        chance = random.Random(seed)
        (tmp_path / "spec.thiele").write_bytes(damaged(chance.choice(specs).encode(), chance))
        with contextlib.suppress(thiele.ThieleError):
            loaded.append(thiele.load(tmp_path / "spec.thiele").results)
    assert 0 < len(loaded) < 2 * COUNT
