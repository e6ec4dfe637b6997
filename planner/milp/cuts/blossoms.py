"""Blossom (2-matching) inequalities: closed routes cross any cut an even number of times."""

import math

import numpy as np

from planner.milp.cuts.support import SupportColumn
from planner.milp.model import Block, Model, Row

_MIN_VIOLATION = 0.02
"""No plan's validity rests on these cuts, so weak ones are not worth a row."""


def blossom_rows(model: Model, support: list[SupportColumn]) -> list[Row]:
    """x(cut around H, less F) - x(F) >= 1 - |F|, for an odd set F of the cut's legs.

    The handles H that are tried are those that form as legs are joined up, the most fractional first.
    """
    rows = []
    for number, group in enumerate(model.problem.groups):
        if group.directed:
            continue
        driven = [column for column in support if column.group == number and not column.is_return]
        touching: dict[int, set[SupportColumn]] = {}
        for column in driven:
            touching.setdefault(column.tail, set()).add(column)
            touching.setdefault(column.head, set()).add(column)
        handle_of = {stop: ([stop], crossing) for stop, crossing in touching.items()}
        handles = [handle_of[stop] for stop in handle_of if stop < model.problem.robot_count]
        for column in sorted(driven, key=lambda column: abs(column.amount - 0.5)):
            if column.amount > 1 - 1e-6:
                break
            one, other = handle_of[column.tail], handle_of[column.head]
            if one is not other:
                handles.append((one[0] + other[0], one[1] ^ other[1]))
                handle_of.update(dict.fromkeys(handles[-1][0], handles[-1]))
        for members, crossing in handles:
            if teeth := _violated_teeth(crossing):
                inside = model.stop_set(members)
                blocks = (Block(number, inside, ~inside, 1, False),)
                rows.append(Row(1 - len(teeth), math.inf, blocks, np.array(teeth), np.full(len(teeth), -2.0)))
    return rows


def _violated_teeth(crossing: set[SupportColumn]) -> list[int]:
    total = sum(min(column.amount, 1 - column.amount) for column in crossing)
    if not crossing or total > 1 - _MIN_VIOLATION:
        return []
    teeth = {column.variable for column in crossing if column.amount > 0.5}
    if len(teeth) % 2 == 0:
        extra, variable = min((abs(1 - 2 * column.amount), column.variable) for column in crossing)
        total += extra
        teeth ^= {variable}
    return sorted(teeth) if total < 1 - _MIN_VIOLATION else []
