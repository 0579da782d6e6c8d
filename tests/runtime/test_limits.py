"""Past a limit there is a clear refusal, which comes before the memory or the time is spent."""

import json
import subprocess
import sys
import zipfile

import openpyxl
import pytest

DOUBLING = "function f0(x) = x + 1\n" + "".join(f"function f{n + 1}(x) = f{n}(f{n}(x) * 2)\n" for n in range(40))
MARGINS = "assume a = 1\nx0 = a\n" + "".join(
    f"margin m{n} {{ a += 1 }}\nx{n + 1} = x{n} + (x{n} under m{n})\n" for n in range(40)
)
SPECS = {
    "size": "# " + "x" * 3_000_000,
    "imports": 'import "part0.thiele"',
    "functions": DOUBLING + "result x = f40(1)",
    "margins": MARGINS + "result x = x40",
    "steps": "timeline monthly for 1_000_000 years\nresult x = t",
    "scenarios": "scenarios 1_000_000_000\nresult x = 1",
    "cells": "timeline monthly for 100 years\nscenarios 10_000_000\nresult x = scenario * t",
    "entities": 'table q = soa("entities.xml")',
    "far_cell": 'table q[a] from "far.xlsx"',
    "unpacked": 'table q[a] from "packed.xlsx"',
}
CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (3_000_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (120,) * 2)
import thiele
said = {}
for name in sys.argv[1:]:
    try:
        thiele.load(name + ".thiele").run()
    except thiele.ThieleError as error:
        said[name] = str(error).splitlines()[0]
print(json.dumps(said))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_refusals_under_a_cap(tmp_path):
    for name, text in SPECS.items():
        (tmp_path / f"{name}.thiele").write_text(text)
    for n in range(1_100):
        (tmp_path / f"part{n}.thiele").write_text(f'import "part{n + 1}.thiele"')
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    (tmp_path / "entities.xml").write_text(f'<!DOCTYPE a [<!ENTITY e0 "x">{entities}]><a>&e10;</a>')
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "a", 1
    book.save(tmp_path / "far.xlsx")
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w") as archive:
        archive.writestr("xl/sheet.xml", "x")
        archive.infolist()[0].file_size = 2_100_000_000
    done = subprocess.run([sys.executable, "-c", CAPPED, *SPECS], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    said = json.loads(done.stdout)
    expected = {
        "size": "2,000,000 bytes",
        "imports": "1,000",
        "functions": "500,000",
        "margins": "2,000 stacks",
        "steps": "24,000",
        "scenarios": "10,000,000",
        "cells": "1,000,000,000",
        "entities": "neither sound XTbML",
        "far_cell": "spans 17,179,869,184 cells and fills only 2",
        "unpacked": "2,000,000,000 bytes",
    }
    assert {name: said.get(name) for name in SPECS if expected[name] not in said.get(name, "")} == {}


@pytest.mark.slow
def test_a_long_chain_of_formulas(load):
    chain = "".join(f"x{n + 1} = x{n} + t\n" for n in range(5_000))
    model = load(f"timeline annual for 3 years\nassume a = 2\nx0 = a\n{chain}result y = sum(x5000)")
    assert model.run()["y"] == 6 + 5_000 * 3


def test_deep_nesting(load):
    assert load("result x = " + "-(" * 3_001 + "2" + ")" * 3_001).run()["x"] == -2
