"""Cells that send, and interfere, only while they have flows, under FTP model 1 of 3GPP TR 36.814."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowsim._estimates import (
    AREA,
    BUSY,
    SERVED,
    Estimate,
    as_percentiles,
    as_weights,
    drop_bias,
    flow_percentiles,
    ratio,
    relaxation_times,
    start_bias,
    variable,
)
from flowsim._on_off_events import BANDS, MAX_FLOWS, Network, replicate
from flowsim._pixels import Pixels, RateTable, joined, mean_rates
from flowsim._rounds import Pool, Rounds
from lp import InputError
from lp._checks import Floats, Ints, as_count, as_number

MAX_POSITIONS = 10_000
_REPLICATIONS = 16
_LONGEST = 2**20
_COPY_WORK = 3  # the work on copies of the run, relative to that on the run itself
_PATTERNS = 64


@dataclass(frozen=True)
class _Findings:
    """The estimates of one round. The mean leaves out the cells already known to be overloaded."""

    loads: Estimate
    cells: Estimate
    mean: Estimate
    positions: Estimate
    bias: float


def simulate_on_off(
    pixels: Pixels,
    weights: ArrayLike,
    rate_table: RateTable,
    traffic_mbps: float,
    file_size_mbit: float = 4.0,
    positions: Pixels | None = None,
    *,
    percentiles: ArrayLike = (5, 50, 95),
    tolerance: float = 0.01,
    seed: int = 0,
    budget: float | None = None,
    jobs: int | None = None,
    pool: Pool | None = None,
) -> xr.Dataset:
    """Simulate cells that send only while they have flows, each sharing its time equally among them.

    Files of one size arrive as a Poisson process, `traffic_mbps` in all, at pixels drawn by their `weights`.
    There is no fading, mobility or scheduling gain. A pixel with no rate while all cells send is uncovered: it
    has throughput 0 and must have no weight.

    Returns `mean_throughput`; `cell_load`, `cell_throughput` and `overloaded` by cell; `flow_throughput` at the
    `percentiles`; and `throughput` at the `positions`, each with its error. `map_throughput_approx` is a fit for
    every pixel. An overloaded cell sends all the time and has throughput 0, as then has the mean. The
    `tolerance` applies to the mean and the positions. The default `budget` is 200,000 flows a cell, and at least
    5 million; the other arguments are as in `simulate`.
    """
    count, levels = len(pixels.serving), as_percentiles(percentiles)
    rounds = Rounds(tolerance, seed, max(2e5 * pixels.n_cells, 5e6) if budget is None else budget, jobs, pool)
    traffic = as_number("traffic_mbps", traffic_mbps, "non-negative")
    size, shares = as_number("file_size_mbit", file_size_mbit), as_weights(weights, count, "pixels")
    places = pixels if positions is None else joined(pixels, positions)
    as_count("the number of positions", len(places.serving) - count, 0, MAX_POSITIONS)
    lowest, highest = (
        mean_rates(places, rate_table, np.full((pixels.n_cells, 1), on))[0] for on in (1.0, 0.0)
    )
    for p in np.flatnonzero((shares > 0) & (lowest[:count] == 0)):
        raise InputError(f"pixel {p} has traffic, but no rate while all cells send; give it weight 0")
    highest[lowest == 0] = 0
    bands, idle = _bands(lowest[:count], highest[:count], shares), np.zeros(pixels.n_cells, bool)
    network = Network(places, rate_table, lowest, bands, traffic * shares / size, size, idle, pixels.n_cells)
    if traffic:
        network, records, found, worst = _run(rounds, network)
        lost = float(shares[network.saturated[pixels.serving]].sum())
        flows = _percentiles(records["histogram"][:, 0], rate_table.rates_mbps[-1], levels, lost, found.bias)
        fitted = _fit_map(pixels, network, shares, records["durations"].sum(axis=0), found.loads.value)
    else:
        found, worst, fitted = _without_traffic(pixels, shares, highest), 0.0, highest[:count]
        flows = Estimate.exact(np.quantile(fitted, levels / 100, weights=shares, method="inverted_cdf"))
    stable = not network.saturated.any()
    variables = (
        found.mean.replaced(not stable, 0).variables("mean_throughput", (), "Mbit/s", "mean flow throughput")
        | found.positions.variables("throughput", ("position",), "Mbit/s", "flow throughput")
        | found.loads.variables("cell_load", ("cell",), "1", "share of time sending")
        | found.cells.variables("cell_throughput", ("cell",), "Mbit/s", "cell's throughput (NaN if no flows)")
        | flows.variables("flow_throughput", ("percentile",), "Mbit/s", "percentile of per-flow throughput")
        | rounds.verdict(worst, stable)
    )
    variables["overloaded"] = variable(("cell",), network.saturated, "1", "the cell is overloaded")
    variables["map_throughput_approx"] = variable(("pixel",), fitted, "Mbit/s", "fitted flow throughput")
    coordinates = {"percentile": variable(("percentile",), levels, "%", "percentile")}
    return xr.Dataset(variables, coordinates, {"method": "simulation (on-off cells, FTP model 1)"})


def _run(rounds: Rounds, network: Network) -> tuple[Network, np.ndarray, _Findings, float]:
    """Rounds until the tolerance is met. Cells found overloaded are left on, with no flows, from then on."""
    cells, count = network.pixels.n_cells, len(network.arrival_rates)
    serving, tagged_cells = network.pixels.serving[:count], np.unique(network.pixels.serving[count:])
    work = 1 + _COPY_WORK * bool(len(tagged_cells))
    rounds.plan(max(100 * cells, 1000), _LONGEST / work, _REPLICATIONS, 2 * _REPLICATIONS * work)
    worst = bias = np.inf
    while rounds.go_on(worst):
        records = rounds.run(replicate, network, lengthen=bias > 1e-3)
        found = _assess(network, records)
        overloaded = found.loads.value - 2 * found.loads.sampling > 1
        if overloaded.any():
            rates = np.where(overloaded[serving], 0, network.arrival_rates)
            network = replace(network, arrival_rates=rates, saturated=network.saturated | overloaded)
            found = _assess(network, records)
            rounds.forget()
        worst, bias = max(found.mean.worst, found.positions.worst), found.bias
        copies, copy_work = records["copies"].sum(axis=0)
        if copies:
            flow_cost = (records["work"].sum() - copy_work) / records["durations"][..., 0].sum()
            spacing = max(copy_work / copies / flow_cost / _COPY_WORK, cells / len(tagged_cells) / 2, 1)
            network = replace(network, spacing=int(spacing))
        if not network.arrival_rates.any():
            return network, records, _all_overloaded(network, found), 0.0
    capped = Estimate(np.minimum(found.loads.value, 1), found.loads.sampling, found.loads.bias)
    return network, records, replace(found, loads=capped), worst


def _assess(network: Network, records: np.ndarray) -> _Findings:
    sums, saturated, count = records["sums"], network.saturated, len(network.arrival_rates)
    biases = start_bias(sums, relaxation_times(sums)) + drop_bias(sums, MAX_FLOWS)
    areas = sums[:, :-1, AREA].sum(axis=0)
    seen = areas > 0
    overall = float(np.average(biases[:-1][seen], weights=areas[seen]))
    shared = float(start_bias(sums, relaxation_times(sums)[-1]))  # the cells also fill up together
    if np.isinf(overall):  # one unsettled cell leaves the others' values known
        shared = float(np.median(biases[:-1][seen]))
    own = np.maximum(biases[:-1], shared)
    offered = np.bincount(network.pixels.serving[:count], network.arrival_rates * network.size, len(own))
    loads = ratio(sums[:, :-1, BUSY] * offered, sums[:, :-1, SERVED], np.minimum(own, 0.05))
    serving, tagged = network.pixels.serving[count:], records["tagged"]
    positions = ratio(tagged[..., 0] * network.size, tagged[..., 1], own[serving])
    return _Findings(
        loads.replaced(~seen, 0).replaced(saturated, 1),
        ratio(sums[:, :-1, SERVED], sums[:, :-1, AREA], own).replaced(saturated, 0),
        ratio(sums[:, -1, SERVED], sums[:, -1, AREA], max(overall, shared)),
        positions.replaced(saturated[serving] | (network.lowest[count:] == 0), 0),
        max(overall, shared),
    )


def _all_overloaded(network: Network, found: _Findings) -> _Findings:
    """Every cell with traffic is on for good, so a flow in any other has a constant rate."""
    count = len(network.arrival_rates)
    rates = mean_rates(network.pixels, network.table, network.saturated[:, None].astype(float))[0]
    served = ~network.saturated[network.pixels.serving] & (network.lowest > 0)
    return replace(found, positions=Estimate.exact((rates * served)[count:]))


def _without_traffic(pixels: Pixels, shares: Floats, rates: Floats) -> _Findings:
    count, zero = len(shares), Estimate.exact(np.zeros(pixels.n_cells))
    times = np.divide(shares, rates[:count], out=np.zeros(count), where=shares > 0)
    with np.errstate(invalid="ignore"):
        cells = np.divide(*(np.bincount(pixels.serving, part, pixels.n_cells) for part in (shares, times)))
    return _Findings(
        zero, Estimate.exact(cells), Estimate.exact(1 / times.sum()), Estimate.exact(rates[count:]), 0
    )


def _percentiles(counts: np.ndarray, top: float, levels: Floats, lost: float, bias: float) -> Estimate:
    """Percentiles over all flows, of which the share `lost` are in overloaded cells and never end."""
    among_the_rest = np.maximum(levels - 100 * lost, 0) / max(1 - lost, 1e-12)
    return flow_percentiles(counts, top, among_the_rest, bias).replaced(among_the_rest == 0, 0)


def _bands(lowest: Floats, highest: Floats, shares: Floats) -> Ints:
    """Groups of like pixels: quarters of the traffic by rate, then thirds by how much interference matters."""

    def ranks(values: Floats, parts: int) -> Ints:
        edges = np.quantile(values, np.arange(1, parts) / parts, weights=shares, method="inverted_cdf")
        return np.searchsorted(edges, values)

    return ranks(lowest, 4) * (BANDS // 4) + ranks(highest / np.where(lowest > 0, lowest, 1), BANDS // 4)


def _fit_map(pixels: Pixels, network: Network, shares: Floats, durations: Floats, loads: Floats) -> Floats:
    """Each pixel's throughput: its rate among independent cells, over a slow-down fitted to the run.

    A short file sees one pattern of interference and a long one the mean, so the rate is taken between the
    harmonic and the plain mean. The slow-down is a factor for the cell times one for the band.
    """
    cells, served = pixels.n_cells, ~network.saturated[pixels.serving] & (network.lowest[: len(shares)] > 0)
    strata = np.random.default_rng(0).permuted(np.tile(np.arange(_PATTERNS) + 0.5, (cells, 1)), axis=1)
    plain, harmonic = mean_rates(
        pixels, network.table, np.clip(loads[:, None] * _PATTERNS - strata + 0.5, 0, 1)
    )
    rates, group = np.sqrt(plain * harmonic) * served, pixels.serving * BANDS + network.bands
    times = np.divide(shares * network.size, rates, out=np.zeros(len(rates)), where=served)
    weight, time = (np.bincount(group, part, cells * BANDS).reshape(cells, BANDS) for part in (shares, times))
    flows, observed = durations[..., 0] * (time > 0), durations[..., 1] * (time > 0)
    expected = flows * time / np.where(weight > 0, weight, 1)
    by_cell, by_band = 1 / np.maximum(1 - loads, 1 / MAX_FLOWS), np.ones(BANDS)
    trust = flows.sum(axis=1) / (flows.sum(axis=1) + 20)  # a cell with few flows keeps the value of theory
    theory = by_cell
    for _ in range(20):
        by_cell = trust * observed.sum(axis=1) / np.maximum(expected @ by_band, 1e-300) + (1 - trust) * theory
        weighed = (expected * (trust**2)[:, None]).sum(axis=0)
        seen = (observed * (trust**2 / by_cell)[:, None]).sum(axis=0)
        by_band = np.divide(seen, weighed, out=np.ones(BANDS), where=weighed > 0)
    return rates / (by_cell[pixels.serving] * by_band[network.bands])
