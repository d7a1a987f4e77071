"""The throughput at all points of one cluster, under balanced fairness.

The series gives the slow-down of a flow at the positions and at a few anchors in each cell. Elsewhere it is
interpolated.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellbase.checks import Floats, Ints
from cellular._cluster_load import ClusterLoad
from cellular._cluster_map import Interpolation
from cellular._scheme import Accuracy
from cellular._shifts import half_width
from contclass.estimate import mix_of, sum_until
from contclass.problem import Problem
from discclass.paths.rungs import Effort

_FOLLOWED = 16  # flows up to which the paths of a large cluster follow its many anchors
_MAP_SECONDS = 20  # the most that the anchors of a large cluster get
_MAP_TOLERANCE = 0.02  # the interpolation is no better


class Answer(NamedTuple):
    """At one traffic, as in `Level`, for the members and their points. `misfits` are relative, at anchors."""

    load: float
    delays: Floats
    throughput: Floats
    errors: Floats
    misfits: Floats
    shifts: Floats
    delay_shifts: Floats
    user_shifts: Floats


def answers_of(
    cluster: ClusterLoad, traffic_mbps: Floats, passed: Floats, accuracy: Accuracy, of_nodes: float
) -> tuple[list[Answer], float]:
    """The answer at each traffic, and the nominal seconds spent.

    `passed[traffic]` are the members' shifts from outside, and `of_nodes` is a relative error in the load.
    """
    loads, positions = traffic_mbps * cluster.work, cluster.positions
    stable = loads < 1 - 1e-9

    def answer(i: int, slowdowns: Floats | None, mean: float, errors: Floats, misfits: Floats) -> Answer:
        shifts, none = cluster.shifts(passed[i])[:, None], 0 * passed[i]
        if slowdowns is None or not stable[i]:
            throughput = cluster.alone * stable[i]
            return Answer(
                max(loads[i], 1 - stable[i]), none[0], throughput, errors, misfits[:0], shifts, none, none
            )
        idle = 1 - loads[i]
        throughput = cluster.alone * idle / slowdowns
        delays, own = cluster.by_cell(throughput)
        delays *= cluster.work * mean / idle / delays.sum()
        # The cluster's load acts as in one queue. What a cell bears beyond its share of that acts at most as
        # if the cell were a queue of its own, where each per cent of load costs as many as it has flows.
        (borne, uneven), pooled = cluster.borne(throughput), loads[i] / idle
        users = -pooled * shifts - np.minimum(traffic_mbps[i] * borne, pooled) * (uneven + passed[i] - shifts)
        return Answer(loads[i], delays, throughput, errors, misfits, shifts, own + passed[i] - users, users)

    def problem_at(tags: Ints) -> Problem:
        problem = cluster.programme.problem(tags)
        return replace(problem, load_error=problem.load_error + of_nodes)

    if not (cluster.most_work and stable.any()):
        nothing = np.zeros((2, 1 + len(positions))), np.zeros(0)
        return [answer(i, None, 0, *nothing) for i in range(len(loads))], 0

    shares, budget, fit = loads * stable, accuracy.budget_s, Interpolation(cluster)
    followed, for_map = (
        (_FOLLOWED, min(budget / 12, _MAP_SECONDS)) if cluster.is_large else (np.inf, budget / 3)
    )
    rough, problem = max(accuracy.tolerance, _MAP_TOLERANCE), problem_at(fit.anchors)
    sums, errors, spent = _summed(problem, shares, rough, for_map, accuracy, followed)
    mean, exact, exact_errors = sums[0], sums[:0], errors[:, :1]

    top = int(shares.argmax())
    first = answer(top, fit(sums[1:, top], shares[top])[0], mean[top], errors, np.zeros(0))
    of_mean = first.delay_shifts @ first.delays / max(first.delays.sum(), 1e-300)
    of_points = half_width(np.column_stack([of_mean, first.user_shifts[:, cluster.cells[positions]]])).max()
    tolerance = _left(accuracy.tolerance, of_points)
    if len(positions) or errors[0, 0].max() > tolerance:
        problem = problem_at(positions if len(positions) else fit.anchors[:1])
        again, exact_errors, more = _summed(problem, shares, tolerance, budget - spent, accuracy)
        if cluster.is_large:  # part of the anchors' noise is common to all, and this mean has less of it
            sums = sums * again[0] / mean
        rows = 1 + len(positions)
        mean, exact, exact_errors, spent = again[0], again[1:rows], exact_errors[:, :rows], spent + more
    answers = []
    for i in range(len(loads)):
        fitted, misfits = fit(sums[1:, i], shares[i])
        fitted[positions] = exact[:, i]
        # Leaving anchors out does not show what those of a cell have in common.
        excess = max(np.mean(errors[0, 1:, i] ** 2) - exact_errors[0, 0, i] ** 2, 0) * cluster.is_large
        answers.append(answer(i, fitted, mean[i], exact_errors[..., i], np.sqrt(misfits**2 + excess / 4)))
    return answers, spent


def _left(tolerance: float, of_points: float) -> float:
    """What the points' error leaves to the series. It adds in squares to most of the series' own."""
    left = tolerance / (1 + tolerance) - of_points * min(1.4 * of_points / tolerance, 1)
    return max(left, 0.6 * tolerance)


def _summed(
    problem: Problem,
    loads: Floats,
    tolerance: float,
    budget_s: float,
    accuracy: Accuracy,
    followed_to: float = np.inf,
) -> tuple[Floats, Floats, float]:
    """(1 - load) times the slow-down, for the mean and each tag; the errors; the nominal seconds spent."""
    if problem.own_loads is not None:
        sums = problem.queue_sums(loads)
        return sums, np.zeros((2, *sums.shape)), 0.0
    effort = Effort(accuracy.seed, accuracy.pool, budget_s)  # the first samples are taken whatever the budget
    mix = mix_of(problem, 0, effort, anchored=False, followed_to=followed_to)
    found = sum_until(mix, problem, loads, np.zeros(0, np.int64), tolerance)[0]
    whole = found.relative
    whole = whole / (1 - np.minimum(whole, 0.9))  # an error in the slow-down is larger in its reciprocal
    return found.values, np.array([whole, found.sampling / found.values]), effort.spent
