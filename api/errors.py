"""The errors and warnings that Thiele raises."""

import warnings

from thiele.dsl.diagnostics import (
    CallError,
    Diagnostic,
    ThieleError,
    ThieleWarning,
    counted,
    fault,
    printable,
    wrong_call,
)
from thiele.runtime.execution.stand_ins import warned as stand_ins_warned
from thiele.runtime.memory import exhaustion_explained

__all__ = [
    "CallError",
    "ThieleError",
    "ThieleWarning",
    "counted",
    "exhaustion_explained",
    "fault",
    "printable",
    "stand_ins_warned",
    "warn",
    "wrong_call",
]


def warn(message: str, *notes: str) -> None:
    warnings.warn(ThieleWarning(str(Diagnostic(message, None, notes, "warning"))), stacklevel=2)
