"""The errors and warnings that Thiele raises."""

from thiele.dsl.diagnostics import CallError, ThieleError, ThieleWarning, fault, printable, wrong_call

__all__ = ["CallError", "ThieleError", "ThieleWarning", "fault", "printable", "wrong_call"]
