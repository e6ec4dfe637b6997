"""The rows that are in the MILP from the start. The rest are found by separation, in `cuts`."""

import math
from collections.abc import Iterator

import numpy as np

from planner.milp.model import EVERY_GROUP, Block, Model, Row
from planner.problem import TRIP_SLACK_M


def starting_rows(model: Model) -> list[Row]:
    return [*_degree_rows(model), *_target_rows(model), *_trip_length_rows(model), *_time_rows(model)]


def _row(lower: float, upper: float, blocks: tuple[Block, ...], terms: dict[int, float]) -> Row:
    return Row(lower, upper, blocks, np.array(list(terms), np.int64), np.array(list(terms.values()), float), False)


def _degree_rows(model: Model) -> Iterator[Row]:
    """Each target is entered and left once, by one group; each depot as often as its robot makes a trip.

    The paper's (1). A visit or a trip has two leg ends, hence each 2.
    """
    problem = model.problem
    everywhere = np.ones(problem.stop_count, bool)
    for number, group in enumerate(problem.groups):
        for stop in np.flatnonzero(group.stops).tolist():
            here = model.stop_set([stop])
            leaving, arriving = Block(number, here, everywhere), Block(number, everywhere, here)
            if stop >= problem.robot_count and problem.revisits:
                yield _row(0, math.inf, (leaving,), {model.serves(number, stop): -2})
                yield _row(0, 0, (leaving, arriving._replace(weight=-1)), {})
                continue
            for block in (leaving, arriving) if group.directed else (leaving,):
                if stop < problem.robot_count:
                    yield _row(0, 0, (block,), {model.first_trips + stop: -2})
                elif model.is_mixed:
                    yield _row(0, 0, (block,), {model.serves(number, stop): -2})
                else:
                    yield _row(2, 2, (block._replace(group=EVERY_GROUP),), {})
    for target in problem.targets if model.is_mixed else ():
        yield _row(1, 1, (), {model.serves(number, target): 1 for number in range(len(problem.groups))})


def _target_rows(model: Model) -> Iterator[Row]:
    """Whichever legs reach a target, enough landmarks stand near it."""
    for target in model.problem.targets:
        if (sites := model.problem.sites_near(target)) is not None:
            yield Row(model.problem.in_view, math.inf, (), sites, np.ones(len(sites)), False)


def _metres(model: Model, group: int, weight: float) -> tuple[Block, ...]:
    """The length that a group drives. The block of all legs counts each twice, so its weight is halved."""
    everywhere = np.ones(model.problem.stop_count, bool)
    return (Block(group, everywhere, everywhere, weight / 2, by_length=True),)


def _trip_length_rows(model: Model) -> Iterator[Row]:
    """A group's trips are short enough on average. One that is too long by itself is cut off when it turns up."""
    for number, group in enumerate(model.problem.groups):
        if (limit_m := model.problem.max_trip_m[group.robots[0]] + TRIP_SLACK_M) < math.inf:
            trips = {model.first_trips + robot: -limit_m for robot in group.robots}
            yield _row(-math.inf, 0, _metres(model, number, 1), trips)


def _time_rows(model: Model) -> Iterator[Row]:
    """Each robot, which is a group of its own here, is home by the deadline or within the makespan."""
    problem = model.problem
    if not problem.is_timed:
        return
    limit_s, makespan = (problem.deadline_s, {}) if model.makespan is None else (0.0, {model.makespan: -1.0})
    robots = [group.robots[0] for group in problem.groups]
    for number, robot in enumerate(robots):
        dwells = {model.serves(number, target): problem.dwell_s[target] for target in problem.targets}
        yield _row(-math.inf, limit_s, _metres(model, number, problem.pace_s_per_m[robot]), dwells | makespan)
    for target in problem.targets:
        there_and_back_s = (
            2 * problem.distance_m[robots, target] * problem.pace_s_per_m[robots] + problem.dwell_s[target]
        )
        yield _row(
            -math.inf, limit_s, (), {model.serves(n, target): s for n, s in enumerate(there_and_back_s)} | makespan
        )
