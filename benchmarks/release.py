"""An earlier release of Thiele, taken from git, to be raced against this one."""

import io
import subprocess
import tomllib
import zipfile
from pathlib import Path

COMMIT = "d9b02ae"


class Unavailable(Exception):
    """The release cannot be had here. The message says why."""


def unpack(folder):
    """Lay the release out in a new folder as it would be installed, and return its `thiele` package."""
    command = ["git", "archive", "--format=zip", COMMIT]
    try:
        archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, check=True).stdout
    except FileNotFoundError:
        raise Unavailable("git is not installed") from None
    except subprocess.CalledProcessError as error:
        raise Unavailable(f"git cannot find commit {COMMIT} ({error.stderr.decode().strip()})") from None
    source = folder / "source"
    zipfile.ZipFile(io.BytesIO(archive)).extractall(source)
    packages = tomllib.loads((source / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
    # Sorted, so that a package is in place before those inside it.
    for package, place in sorted(packages.items()):
        (source / place).rename(folder.joinpath(*package.split(".")))
    return folder / "thiele"
