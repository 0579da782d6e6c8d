"""How a call's arguments meet a function's parameters."""

from typing import NamedTuple

from thiele.compiler.operations.entries import Function
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import counted, did_you_mean


class Signature(NamedTuple):
    parameters: tuple[str, ...]
    optional: tuple[str, ...] = ()

    @staticmethod
    def of(function: st.Function | Function) -> "Signature":
        if isinstance(function, Function):
            return Signature(function.parameters, function.optional)
        pairs = zip(function.parameters, function.defaults, strict=True)
        return Signature(function.parameters, tuple(name for name, default in pairs if default))


class Mismatch(Exception):
    """A call does not fit its function. The arguments are a message and its notes."""


def bind(call: ex.Call, signature: Signature) -> dict[str, ex.Expr]:
    """The arguments that are given, by parameter, in the order of the parameters."""
    name, wanted = call.function.name, signature.parameters
    usage = f"it is written {name}({', '.join(each for each in wanted if each not in signature.optional)})"
    if "..." in wanted:
        if len(call.args) < 2 or any(call.named):
            raise Mismatch(f"'{name}' takes two or more arguments, with no names", usage)
        return {str(place): arg for place, arg in enumerate(call.args)}
    least, count = len(wanted) - len(signature.optional), len(call.args)
    if not least <= count <= len(wanted):
        takes = counted(least if count < least else len(wanted), "argument")
        limit = "at most " if count > least < len(wanted) else ""
        raise Mismatch(f"'{name}' takes {limit}{takes}, but is given {count}", usage)
    given: dict[str, ex.Expr] = {}
    for place, (label, arg) in enumerate(zip(call.named, call.args, strict=True)):
        parameter = label.name if label else wanted[place]
        if label is None and any(call.named[:place]):
            raise Mismatch("an argument without a name cannot follow one with a name")
        if parameter not in wanted:
            raise Mismatch(f"'{name}' has no parameter '{parameter}'", *(did_you_mean(parameter, wanted) or (usage,)))
        if given.setdefault(parameter, arg) is not arg:
            raise Mismatch(f"'{name}' is given '{parameter}' twice", usage)
    if missing := [each for each in wanted if each not in given and each not in signature.optional]:
        raise Mismatch(f"'{name}' is not given '{missing[0]}'", usage)
    return {each: given[each] for each in wanted if each in given}
