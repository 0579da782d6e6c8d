import thiele
from tests.helpers import write


def test_the_audit_record_names_each_allowance(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, "margin idle { unread += 1 }\nunread = 1\nresult x = 1 under idle  # allow: idle-margin")
    assert thiele.load("spec.thiele").run().audit["allowed"] == ["idle-margin at spec.thiele:3:35"]
