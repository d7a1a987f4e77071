"""The event loop for finitely many classes.

The flows of a class all progress at one rate, so each class keeps a virtual clock, the amount that one of
its flows has been served, and a heap of the readings at which its flows end. An event costs O(classes +
log flows).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from flowsim._estimates import (
    AREA,
    ARRIVED,
    BLOCKED,
    FIRST,
    LAST,
    SERVED,
    SQUARE,
    TIME,
    WARM_UP,
    histogram_bin,
    new_records,
)
from flowsim._rate_cache import RateCache, find_slot
from flowsim._rounds import Seed, generator
from flowsim._sizes import Exponential, draw
from flowsim._traffic import Traffic
from lp import InputError
from lp._checks import Floats, Ints
from lp._jit import kernel

PER_BLOCK = 4  # replications that share a cache, and have their missing states evaluated together
MAX_POPULATION = 10**6
_STATE_COST = 30  # evaluating a state, in flows

_DONE, _MISSING, _FULL, _STALLED = range(4)
# Rows of the table of classes: constants, then the state.
_MEAN_SIZE, _GAP, _THINK, _RETURN, _TOP, _LAW, _CLOCK, _RATE = range(8)
_NOW, _TO_ARRIVE, _TIMERS = range(3)


@dataclass(frozen=True, eq=False)
class System:
    """Traffic, its sources (inf for Poisson), the top rate of each class's flows, and for calls the circuits they hold.

    Calls have a `usage[class, resource]` of `capacities`, and progress at rate 1. For elastic flows both
    arrays have no resources.
    """

    traffic: Traffic
    sources: Floats
    top_rates: Floats
    usage: Floats
    capacities: Floats

    def __post_init__(self) -> None:
        finite = np.isfinite(self.sources)
        for k in np.flatnonzero(finite & (self.traffic.flows_per_session > 1)):
            raise InputError(f"class {k} has both sources and sessions; a source is an endless session")
        if (waiting := self.sources[finite].sum() + self.traffic._thinking.sum()) > MAX_POPULATION:
            raise InputError(
                f"{waiting:.3g} sources and thinking sessions pass the limit of {MAX_POPULATION:,}"
            )


def replicate(system: System, evaluate: Callable[[Ints], Floats], flows: int, seed: Seed) -> np.ndarray:
    """The records of one block of replications. `evaluate` is as in `RateCache`."""
    count = len(system.top_rates)
    records, cache = new_records(PER_BLOCK, count, count), RateCache(evaluate, count)
    runs = [_Run(system, cache, generator(seed, i)).measure(flows, records[i]) for i in range(PER_BLOCK)]
    while wanted := [state for run in runs if (state := next(run, None)) is not None]:
        cache.add(wanted)
    records["work"] = flows * (1 + WARM_UP) * (1 + count / 10) + cache.evaluated * _STATE_COST / PER_BLOCK
    return records


class _Run:
    """One replication. Its methods yield each state that they need and the cache lacks."""

    def __init__(self, system: System, cache: RateCache, rng: np.random.Generator) -> None:
        self.system, self.cache, self.rng = system, cache, rng
        traffic, count = system.traffic, len(system.top_rates)
        finite = np.isfinite(system.sources)
        with np.errstate(divide="ignore"):
            gap = traffic.mean_size / traffic.demand
        self.table = np.zeros((8, count))
        self.table[_MEAN_SIZE], self.table[_TOP] = traffic.mean_size, system.top_rates
        self.table[_GAP] = gap * traffic.flows_per_session
        self.table[_THINK] = np.where(finite, gap * system.sources, traffic.think_time)
        self.table[_RETURN] = np.where(finite, 1, 1 - 1 / traffic.flows_per_session)
        self.flows, self.wanted = np.zeros((2, count), np.int64)
        self.heaps = np.zeros((count, 64, 3))
        self.free = system.capacities * (1 + 1e-9)
        timers = [np.zeros((0, 3))]
        for k in np.flatnonzero(traffic.demand):
            idle = int(system.sources[k]) if finite[k] else rng.poisson(traffic._thinking[k])
            times = traffic.think_times._residuals(rng, idle) * self.table[_THINK, k]
            timers.append(np.column_stack([times, np.full(idle, k), np.zeros(idle)]))
            if not finite[k]:
                timers.append(np.array([[rng.exponential(self.table[_GAP, k]), k, 1]]))
        rows = np.concatenate(timers)
        self.timers = np.resize(rows[rows[:, 0].argsort()], (1, len(rows) + 64, 3))
        self.scalars = np.array([0.0, 0.0, len(rows)])
        self.laws = np.zeros(0)

    def measure(self, flows: int, record: np.void) -> Iterator[Ints]:
        """Warm up, then record `flows` arrivals.

        The first half of the warm-up has exponential sizes. The flows left then get residual sizes from the
        true law, which is the stationary state of any insensitive system, however heavy the tail.
        """
        traffic, half = self.system.traffic, int(flows * WARM_UP / 2)
        sums, histogram = record["sums"].copy(), record["histogram"].copy()
        self._use([Exponential()] * len(self.flows))
        yield from self._advance(half, sums, histogram)
        self._use(list(traffic.sizes))
        for k, count in enumerate(self.flows):
            left = np.sort(traffic.sizes[k]._residuals(self.rng, count)) * traffic.mean_size[k]
            self.heaps[k, :count] = 0  # a size of 0 keeps them out of the histogram
            self.heaps[k, :count, 0] = self.table[_CLOCK, k] + left
        yield from self._advance(half, sums, histogram)
        sums[:], histogram[:] = 0, 0
        sums[:-1, FIRST], start = self.flows, self.scalars[_NOW]
        yield from self._advance(flows, sums, histogram)
        sums[:-1, LAST] = self.flows
        sums[-1] += np.where(np.arange(sums.shape[1]) == SQUARE, 0, sums[:-1].sum(axis=0))
        sums[:, TIME] = self.scalars[_NOW] - start
        record["sums"], record["histogram"] = sums, histogram

    def _use(self, sizes: list) -> None:
        encoded = {law: law._encoded() for law in dict.fromkeys([self.system.traffic.think_times, *sizes])}
        starts = dict(zip(encoded, np.cumsum([0, *map(len, encoded.values())]), strict=False))
        self.laws = np.concatenate(list(encoded.values()))
        self.table[_LAW] = [starts[law] for law in sizes]

    def _advance(self, arrivals: int, sums: Floats, histogram: np.ndarray) -> Iterator[Ints]:
        self.scalars[_TO_ARRIVE] = arrivals
        while True:
            state = (self.scalars, self.table, self.flows, self.heaps, self.timers, self.free)
            cache = (self.cache.slots, self.cache.states, self.cache.rates, self.wanted)
            status = _events(self.rng, self.laws, self.system.usage, state, cache, sums, histogram)
            if status == _DONE:
                return
            if status == _MISSING:
                yield self.wanted
            elif status == _STALLED:
                raise InputError(f"the allocation serves no flow in state {self.flows.tolist()}, for ever")
            elif self.flows.max() == self.heaps.shape[1]:
                self.heaps = np.concatenate([self.heaps, self.heaps], axis=1)
            else:
                self.timers = np.concatenate([self.timers, self.timers], axis=1)


@kernel(_nrt=False)
def _push(heaps: Floats, heap: int, size: int, key: float, first: float, second: float) -> None:
    at = size
    while at and heaps[heap, (at - 1) >> 1, 0] > key:
        for column in range(3):
            heaps[heap, at, column] = heaps[heap, (at - 1) >> 1, column]
        at = (at - 1) >> 1
    heaps[heap, at, 0], heaps[heap, at, 1], heaps[heap, at, 2] = key, first, second


@kernel(_nrt=False)
def _pop(heaps: Floats, heap: int, size: int) -> None:
    """Drop the least entry; `size` is the number that remain."""
    at, key = 0, heaps[heap, size, 0]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += heaps[heap, child + 1, 0] < heaps[heap, child, 0]
        if heaps[heap, child, 0] >= key:
            break
        for column in range(3):
            heaps[heap, at, column] = heaps[heap, child, column]
        at = child
    for column in range(3):
        heaps[heap, at, column] = heaps[heap, size, column]


@kernel
def _events(
    rng: np.random.Generator,
    laws: Floats,
    usage: Floats,
    state: tuple,
    cache: tuple,
    sums: Floats,
    histogram: np.ndarray,
) -> int:
    """Run until enough flows have arrived, or something is lacking. No event is left half done.

    A flow is (reading of the clock at its end, time of arrival, size), and a timer is (time, class, whether
    it is the class's Poisson stream).
    """
    scalars, table, flows, heaps, timers, free = state
    slots, states, rates, wanted = cache
    now, to_arrive, n_timers = scalars[_NOW], int(scalars[_TO_ARRIVE]), int(scalars[_TIMERS])
    count, status, only = len(flows), _DONE, np.int64(0)
    while to_arrive:
        step, chosen, change = np.inf, 0, 1
        if n_timers:
            step, chosen = timers[0, 0, 0] - now, int(timers[0, 0, 1])
        for k in range(count):
            if flows[k] and table[_RATE, k] > 0:
                left = (heaps[k, 0, 0] - table[_CLOCK, k]) / table[_RATE, k]
                if left < step:
                    step, chosen, change = left, k, -1
        if step == np.inf or flows[chosen] + change > heaps.shape[1] or n_timers == timers.shape[1]:
            status = _STALLED if step == np.inf else _FULL
            break
        row, admitted = -1, True
        for j in range(len(free)):
            admitted &= change * usage[chosen, j] <= free[j] or change < 0
        if not len(free):
            for k in range(count):
                wanted[k] = flows[k] + (change if k == chosen else 0)
            row = slots[find_slot(slots, states, wanted)]
            if row < 0:
                status = _MISSING
                break
            admitted = rates[row, 0] >= 0

        step, total = max(step, 0.0), 0
        now += step
        for k in range(count):
            total += flows[k]
            table[_CLOCK, k] += table[_RATE, k] * step
            sums[k, AREA] += flows[k] * step
            sums[k, SQUARE] += flows[k] * flows[k] * step
            sums[k, SERVED] += flows[k] * table[_RATE, k] * step
        sums[count, SQUARE] += total * total * step

        if change > 0:
            to_arrive -= 1
            sums[chosen, ARRIVED] += 1
            stream = timers[0, 0, 2]
            n_timers -= 1
            _pop(timers, only, n_timers)
            if stream:
                wake = now + table[_GAP, chosen] * rng.standard_exponential()
                _push(timers, only, n_timers, wake, float(chosen), 1.0)
                n_timers += 1
            if admitted:
                if not flows[chosen]:
                    table[_CLOCK, chosen] = 0
                size = table[_MEAN_SIZE, chosen] * draw(rng, laws, int(table[_LAW, chosen]))
                _push(heaps, chosen, flows[chosen], table[_CLOCK, chosen] + size, now, size)
            else:
                sums[chosen, BLOCKED] += 1
        else:
            born, size = heaps[chosen, 0, 1], heaps[chosen, 0, 2]
            _pop(heaps, chosen, flows[chosen] - 1)
            if size:
                histogram[chosen, histogram_bin(size / ((now - born) * table[_TOP, chosen]))] += 1
        returning = table[_RETURN, chosen]
        if returning and (change < 0 or not admitted) and rng.random() < returning:
            _push(
                timers,
                only,
                n_timers,
                now + table[_THINK, chosen] * draw(rng, laws, only),
                float(chosen),
                0.0,
            )
            n_timers += 1
        if admitted:
            flows[chosen] += change
            for j in range(len(free)):
                free[j] -= change * usage[chosen, j]
            for k in range(count):
                table[_RATE, k] = rates[row, k] if row >= 0 else 1.0
    scalars[_NOW], scalars[_TO_ARRIVE], scalars[_TIMERS] = now, to_arrive, n_timers
    return status
