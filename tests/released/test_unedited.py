"""A release's files are never edited, except to correct a wrong result, with the reason beside it."""

import pytest

from tests.released.frozen import CORRECTED, MANIFEST, RELEASES, checksums, name_of


def test_the_first_release_is_there():
    # Without it, every other test here would be skipped for want of cases.
    assert "0.1.0" in [release.name for release in RELEASES]


@pytest.mark.parametrize("release", RELEASES, ids=name_of)
def test_a_file_is_as_it_was_released_or_has_its_reason_beside_it(release):
    lines = (line.split("  ", 1) for line in (release / MANIFEST).read_text(encoding="utf-8").splitlines())
    released, today = {name: digest for digest, name in lines}, checksums(release)
    assert sorted(today) == sorted(released)
    for name in (name for name in released if today[name] != released[name]):
        note = release / (name + CORRECTED)
        assert note.exists(), f"{name} was edited: see tests/released/README.md"
        reason, _, digest = note.read_text(encoding="utf-8").strip().rpartition("\n")
        assert digest == today[name], f"the last line of {note.name} must be the file's SHA-256, {today[name]}"
        assert reason.strip(), f"{note.name} gives no reason"
