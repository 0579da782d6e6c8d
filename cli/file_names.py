"""Names the file of each result in a folder, so that no result can take the place of another."""

import re
import sys
import unicodedata
from collections import Counter
from pathlib import Path
from tempfile import NamedTemporaryFile

from thiele.errors import warn

_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³])(\..*)?", re.IGNORECASE)


def file_names(results: list[str], ending: str, folder: Path) -> dict[str, str]:
    """A result's own name, or where this folder cannot hold that, the name after a number.

    No result's name starts with a digit. All that clash are numbered, since `ax.csv` would otherwise open `Ax.csv`.
    """
    uses = Counter(map(_folded, results))
    clashing = [name for name in results if uses[_folded(name)] > 1]
    unfit = [name for name in results if sys.platform == "win32" and _WINDOWS_DEVICE.fullmatch(name)]
    if clashing and _ignores_case(folder):
        unfit = list(dict.fromkeys([*clashing, *unfit]))
    elif clashing:
        warn(
            f"the files of {', '.join(clashing)} differ only in case",
            "a copy of this folder on Windows or macOS would lose some",
        )
    numbered = {name: f"{number}-{name}.{ending}" for number, name in enumerate(unfit, start=1)}
    if numbered:
        notes = (f"'{name}' is saved as {file}" for name, file in numbered.items())
        warn(f"{folder} cannot hold some results under their own names", *notes)
    return {name: numbered.get(name, f"{name}.{ending}") for name in results}


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).upper().casefold()


def _ignores_case(folder: Path) -> bool:
    """It goes by the disk and not by the system: a Windows share or a USB stick ignores case under Linux too."""
    existing = next(each for each in (folder, *folder.absolute().parents) if each.is_dir())
    try:
        with NamedTemporaryFile(dir=existing, prefix=".thiele-", suffix=".part") as probe:
            return (existing / Path(probe.name).name.upper()).exists()
    except OSError:
        return True
