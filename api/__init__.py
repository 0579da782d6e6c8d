"""Thiele compiles life-insurance models to JAX. Start with `thiele.load`."""

from importlib.metadata import version

from thiele.errors import ThieleError, ThieleWarning
from thiele.model import Model, load
from thiele.results import Run, Sensitivities

__version__ = version("thiele")
__all__ = ["Model", "Run", "Sensitivities", "ThieleError", "ThieleWarning", "__version__", "load"]
