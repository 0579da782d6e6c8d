"""Imports Matplotlib without the user's settings, which it reads as it is imported and may fail on."""

import os
from contextlib import chdir
from importlib import import_module
from pathlib import Path


def import_matplotlib() -> None:
    users = {name: os.environ.pop(name) for name in ("MATPLOTLIBRC", "MPLBACKEND") if name in os.environ}
    os.environ["MATPLOTLIBRC"] = os.devnull
    try:
        # A matplotlibrc in the current folder would come before the one that is named.
        with chdir(Path(__file__).parent):
            import_module("matplotlib")
    finally:
        del os.environ["MATPLOTLIBRC"]
        os.environ.update(users)
