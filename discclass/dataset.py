"""The names, dimensions and units of the results for finitely many classes."""

from typing import Any

import numpy as np
import xarray as xr

from cellbase.datasets import tabled
from discclass.network import LoadLine, Network

RATE = "rate units"  # those of the capacities

_LOAD, _CLASS = ("load",), ("flow_class",)
_BOTH = _LOAD + _CLASS

VARIABLES: dict[str, tuple[tuple[str, ...], str, str]] = {
    "capacity": ((), RATE, "largest stable total demand with this profile"),
    "throughput": (_BOTH, RATE, "flow throughput"),
    "throughput_error": (_BOTH, RATE, "half-width of the error of the flow throughput"),
    "throughput_approx": (_BOTH, RATE, "approximation of the flow throughput by rational interpolation"),
    "throughput_lower_bound": (_BOTH, RATE, "tight lower bound on the flow throughput, 0 if none is known"),
    "throughput_upper_bound": (_BOTH, RATE, "upper bound on the flow throughput"),
    "throughput_store_and_forward": (_BOTH, RATE, "store-and-forward bound, 0 if none is known"),
    "demand": (_BOTH, RATE, "offered traffic"),
    "carried": (_BOTH, RATE, "carried traffic"),
    "blocking": (_BOTH, "1", "share of attempts that are blocked"),
    "blocking_error": (_BOTH, "1", "half-width of the error of the blocking"),
    "mean_flows": (_BOTH, "1", "mean number of flows"),
    "mean_throughput": (_LOAD, RATE, "total traffic over the mean number of flows"),
    "probability_empty": (_LOAD, "1", "probability of no flow"),
    "log_normalising_constant": (_LOAD, "1", "natural logarithm of the normalising constant G"),
    "stable": (_LOAD, "1", "whether the number of flows stays finite"),
    "exact": (_LOAD, "1", "whether the results are exact, and not an approximation"),
    "sampled": (_LOAD, "1", "whether the results are sampled by growth paths, with a 95 % error"),
    "converged": (_LOAD, "1", "whether the tolerance was met"),
    "demand_at_capacity": (_CLASS, RATE, "traffic at load 1"),
    "rate_alone": (_CLASS, RATE, "rate of a flow in an empty network"),
    "price": (_CLASS, f"1/({RATE})", "load that one more unit of traffic adds at capacity"),
    "light_slope": (_CLASS, RATE, "slope of the throughput at load 0"),
    "heavy_slope": (
        _CLASS,
        RATE,
        "slope of the throughput at load 1, or 0; conjectured if several links fill",
    ),
    "heavy_exponent": ((), "1", "beta of a smooth set: the terms of G grow as n^beta (derived, not proved)"),
    "heavy_exponent_error": ((), "1", "estimated error of heavy_exponent, from finite differences"),
    "ellipsoid_axis": (_CLASS, RATE, "axis of the ellipsoid fitted at capacity"),
    "ellipsoid_alpha": ((), "1", "exponent of the ellipsoid fitted at capacity"),
}
_AXES = {"load": (_LOAD, "1", "load, as a share of capacity"), "flow_class": (_CLASS, "1", "class")}


def dataset(network: Network, line: LoadLine, values: dict[str, Any]) -> xr.Dataset:
    """Label the given results, and add those that follow from the load line alone."""
    known = {
        "capacity": line.peak.sum(),
        "demand": line.demands,
        "demand_at_capacity": line.peak,
        "rate_alone": network.rates_alone,
        "price": network.capacity_set.prices(line.peak),
    } | values
    axes = {"load": line.loads, "flow_class": np.arange(network.n_classes)}
    return tabled(VARIABLES | _AXES, known | axes)
