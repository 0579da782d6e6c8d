"""How decrements that act at once share those who leave."""

from thiele.compiler.names.terms import Term, Writer
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim


def shares_leaving(chances: list[Term], by_force: bool) -> list[Term]:
    """The share that leaves by each cause, from the chance of each if it acted alone."""
    if len(chances) < 2:
        return chances
    if by_force:
        return _by_force(chances)
    return [_uniformly(chance, [*chances[:index], *chances[index + 1 :]]) for index, chance in enumerate(chances)]


def _by_force(chances: list[Term]) -> list[Term]:
    """Each force is constant over the step, so each cause takes its force's share of all who leave."""
    write = Writer(chances[0].expr.span)
    forces = [(1 - chance).apply(prim.LOG).apply(prim.NEG) for chance in chances]
    force = write.fold(prim.ADD, forces)
    # (1 - exp(-force)) / force is 0 / 0 where nobody leaves.
    exposure = force.test(fn.LESS, 1e-5).choose(
        1 - force / 2 + force * force / 6, (1 - force.apply(prim.NEG).apply(prim.EXP)) / force
    )
    certain = [chance.test(fn.AT_LEAST, 1) for chance in chances]
    count = write.fold(prim.ADD, certain)
    return [
        count.test(fn.MORE, 0).choose(sure / count, own * exposure) for sure, own in zip(certain, forces, strict=True)
    ]


def _uniformly(chance: Term, others: list[Term]) -> Term:
    """Each cause alone would fall evenly over the step: the integral of q times the product of (1 - s * q')."""
    write = Writer(chance.expr.span)
    coefficients = [write(1)]
    for other in others:
        coefficients = [
            own - lower * other for own, lower in zip([*coefficients, write(0)], [write(0), *coefficients], strict=True)
        ]
    return chance * write.fold(prim.ADD, (coefficient / (power + 1) for power, coefficient in enumerate(coefficients)))
