"""Splits the move in a result among the inputs that changed, by integrating its derivatives from old to new."""

from dataclasses import dataclass, replace

import numpy as np

from thiele.compiler.jumps import jumps_moved
from thiele.model import Model
from thiele.runtime.settings import Floats

_NODES = 5
_MOST_PANELS = 8
_CLOSE_ENOUGH = 1e-9


@dataclass
class Change:
    of: str
    old: float
    new: float
    parts: dict[str, float]
    other: float
    """From whatever is not the value of an assumption or a cell: formulas, points, scenarios, a table's keys."""
    remainder: float
    """From jumps, and from the error of integrating across a kink."""
    jumps: list[str]
    """The changed inputs that can move a jump."""


def _new_values(old: Model, new: Model) -> dict[str, Floats]:
    """The inputs that both have and that differ, with each table's cells in the old order."""
    before, after = old._project, new._project
    found = {}
    for name, values in before.defaults.values.items():
        moved = after.defaults.values.get(name)
        if moved is None or moved.shape != values.shape:
            continue
        if values.ndim:
            old_keys, new_keys = (list(map(tuple, each.data.tables[name].cell_keys())) for each in (before, after))
            if set(old_keys) != set(new_keys):
                continue
            places = {key: place for place, key in enumerate(new_keys)}
            moved = moved[[places[key] for key in old_keys]]
        if not np.array_equal(moved, values):
            found[name] = moved
    return found


def explain_change(
    old: Model, new: Model, of: str, under: list[str], scenarios: int | None = None, seed: int | None = None
) -> Change:
    output, target = old._single(of, under)[0], _new_values(old, new)
    new._single(of, under)
    first, last = (model.run(of, under=under, scenarios=scenarios, seed=seed)[of] for model in (old, new))
    settings, project = old._settings(None, scenarios, seed, None), old._project
    moves = {name: values - settings.values[name] for name, values in target.items()}
    reached = float(project.run([output], replace(settings, values={**settings.values, **target})).values[0])

    def rates(share: float) -> Floats:
        values = {**settings.values, **{name: settings.values[name] + share * move for name, move in moves.items()}}
        slopes = project.run([output], replace(settings, values=values), list(moves)).gradients
        found = [np.sum(np.where(move == 0, 0, slopes.get(name, 0) * move)) for name, move in moves.items()]
        return np.nan_to_num(found, nan=0, posinf=0, neginf=0)

    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    parts, panels = np.zeros(len(moves)), 1
    while moves and panels <= _MOST_PANELS:
        earlier = parts
        shares = ((np.arange(panels)[:, None] + (nodes + 1) / 2) / panels).ravel()
        parts = np.tile(weights, panels) / (2 * panels) @ np.array([rates(share) for share in shares])
        if np.abs(parts - earlier).max() <= _CLOSE_ENOUGH * np.abs(parts).max():
            break
        panels *= 2
    return Change(
        of,
        first,
        last,
        dict(zip(moves, parts.tolist(), strict=True)),
        other=last - reached,
        remainder=reached - first - float(parts.sum()),
        jumps=[name for name in jumps_moved(output) if name in moves],
    )
