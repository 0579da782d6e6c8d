import pytest

from tests.helpers import write
from thiele.runtime.valuation.opening import open_project

POLICIES = """
    id,status,plan,age,term,elapsed,whole,mode,twelve,count,face,premium,issued
    A,Active,TERM10,45,10,7,24,1,12,3,100000,1500,2020-03-15
    B,Lapsed,TERM10,50,20,30,12,4,12,5,250000,900,2024-07-01
"""


@pytest.fixture
def warnings_of(tmp_path, monkeypatch):
    """Those that a spec gives as it loads."""
    monkeypatch.chdir(tmp_path)
    return lambda spec: open_project(write(tmp_path, spec, p=POLICIES).relative_to(tmp_path), {}).warnings


@pytest.fixture
def holds_to_marks(warnings_of):
    """Each line that ends in `# slip: NAME` must have that one warning, and no other line any."""

    def check(spec):
        warnings = warnings_of(spec)
        found = [(each.span.whole_line.strip(), each.notes[-1].rpartition("# allow: ")[2]) for each in warnings]
        marked = [(line.strip(), line.rpartition("# slip: ")[2]) for line in spec.splitlines() if "# slip: " in line]
        assert found == marked, set(found) ^ set(marked)
        return [str(each) for each in warnings]

    return check
