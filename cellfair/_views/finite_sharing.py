"""Sentences and tables on other sharing rules, simulations and pooling, each beside balanced fairness."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cellfair._page import Table, with_error
from cellfair._views import finite_tables
from cellfair._views.finite_curves import cases, class_names

_MOST_ROWS = 2000


def differences(dataset: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """How far throughput lies above that of balanced fairness, and the half-width, in per cent."""
    reference = dataset.throughput_balanced.where(dataset.throughput_balanced > 0)
    ratio = dataset.throughput.where(dataset.stable) / reference
    error = (dataset.throughput_error + ratio * dataset.throughput_balanced_error) / reference
    return 100 * (ratio - 1), 100 * error


def answers(dataset: xr.Dataset) -> list[str]:
    """The capacity, and for each case its largest difference from balanced fairness."""
    said = []
    if "profile" not in dataset.dims:
        said.append(f"The capacity is {float(dataset.capacity):.6g} in total.")
    for name, case in cases(dataset):
        if "allocation" not in dataset.dims:
            name = ", ".join(filter(None, [dataset.attrs["allocation"], name]))
        said.append(f"{name}: {' '.join(_verdict(case))}")
    return said


def limits(dataset: xr.Dataset) -> list[str]:
    """The heavy-traffic laws in words."""
    if "limit_order" not in dataset or "profile" in dataset.dims:
        return []
    laws = [
        f"of order {int(law.limit_order)} under {name}" + " (conjectured)" * bool(law.limit_conjectured)
        for name in dataset.limit_law.values
        for law in [dataset.sel(limit_law=name)]
    ]
    return [f"Near capacity, the total of flows times (1 - load) is Erlang: {', and '.join(laws)}."]


def assumptions(dataset: xr.Dataset) -> list[str]:
    """What the methods that were used rest on."""
    said, method = [], dataset.attrs["method"]
    if "insensitive" in dataset and not dataset.insensitive.all() and dataset.exact.any():
        said.append(
            "An exact result for a rule that is not balanced holds for exponential sizes and Poisson flows. "
            "The error of a Markov chain is an estimate of the effect of its truncation."
        )
    if "simulation" in method:
        said.append(
            "Simulated flows are fluid, and their rates change at once. Errors are 95 % half-widths from "
            "independent replications, with an allowance for the warm-up. All cases use the same seed."
        )
    if "throughput_pooled" in dataset:
        said.append(
            "The approximation over resource pools is meant for proportional fairness in heavy traffic. The "
            "limit law of proportional fairness is proved for a grid, and a conjecture elsewhere."
        )
    return said


def throughput(dataset: xr.Dataset) -> Table:
    """The table of throughput, with the difference from balanced fairness in place of its approximation."""
    table = finite_tables.throughput(dataset.drop_vars("throughput_approx", errors="ignore"))
    count, place = len(table.rows), list(table.rows.columns).index("throughput") + 1
    shares, errors = (_flat(part, dataset.throughput)[:count] for part in differences(dataset))
    table.rows.insert(place, "against balanced", list(map(_percent, shares, errors)))
    return table


def tables(dataset: xr.Dataset) -> list[Table]:
    """The further tables for which the result has variables."""
    titles = {
        "flow_throughput": "Percentiles of the throughput of single flows",
        "state_rate_allocated": "Class rates in the chosen states, by rule",
        "state_price": "Prices of proportional fairness in the chosen states",
        "throughput_pooled": "Approximation of the throughput over resource pools",
        "limit_flows": "Limit at capacity of the mean flows times (1 - load)",
    }
    return [_wide(title, dataset, name) for name, title in titles.items() if name in dataset]


def _verdict(case: xr.Dataset) -> list[str]:
    said, loads, names = [], case["load"].values, class_names(case)
    shares, errors = (_flat(part, case.throughput) for part in differences(case))
    known = np.isfinite(shares)
    if known.any():
        worst = int(np.nanargmax(np.abs(shares)))
        load, flow_class = divmod(worst, len(names))
        place = f"{names[flow_class]} at load {loads[load]:.4g}"
        gap, within = _percent(shares[worst], errors[worst]), np.all(np.abs(shares[known]) <= errors[known])
        if within and case.exact.all():
            said.append("the throughput is that of balanced fairness.")
        elif within and np.isfinite(errors[known]).all():
            said.append(f"the throughput is within its error of balanced fairness; the widest gap is {gap}.")
        else:
            said.append(f"the throughput differs from that of balanced fairness by up to {gap} ({place}).")
    elif (rates := case.throughput.where(case.stable)).notnull().any():
        said.append(f"the throughput runs from {float(rates.min()):.4g} to {float(rates.max()):.4g}.")
    if "blocking" in case and case.stable.any():
        most = 100 * float(case.blocking.where(case.stable).max())
        said.append(f"Up to {most:.3g} % of a class's flows are blocked.")
    if not case.stable.all():
        least = loads[~case.stable.values].min()
        said.append(f"{'At' if said else 'at'} load {least:.4g} it is unstable: the throughput is 0.")
    return said


def _percent(share: float, error: float) -> str:
    if not np.isfinite(share):
        return ""
    if np.isinf(error):
        return f"{share:+.1f} % ± unknown"
    if error < 0.005:
        return f"{share:+.2f} %" if abs(share) >= 0.005 else "0"
    return f"{share:+.2f} ± {error:.2f} %"


def _flat(values: xr.DataArray, like: xr.DataArray) -> np.ndarray:
    return values.broadcast_like(like).transpose(*like.dims).values.ravel()


def _wide(title: str, dataset: xr.Dataset, name: str) -> Table:
    """A row for each entry of all dimensions but the percentiles, which are columns."""
    values = dataset[name]
    errors = dataset.get(f"{name}_error", xr.zeros_like(values))
    dimensions = [str(dimension) for dimension in values.dims if dimension != "percentile"]
    labels: dict[str, Any] = {dimension: values[dimension].values for dimension in dimensions}
    if "class_name" in dataset.coords:
        labels["flow_class"] = class_names(dataset)
    if "state" in labels:
        flows = dataset.state_flows.values.reshape(-1, *dataset.state_flows.shape[-2:])[0]
        labels["state"] = [str(tuple(state.tolist())) for state in flows]
    headings = [dimension.removeprefix("flow_").replace("_", " ") for dimension in dimensions]
    rows = pd.MultiIndex.from_product(list(labels.values()), names=headings)[:_MOST_ROWS].to_frame(
        index=False
    )
    columns = (
        [f"{level:g} %" for level in values.percentile.values] if "percentile" in values.dims else ["value"]
    )
    for k, column in enumerate(columns):
        own = (part.values.reshape(-1, len(columns))[:_MOST_ROWS, k] for part in (values, errors))
        rows[column] = list(map(with_error, *own))
    return Table(title + f" (the first {_MOST_ROWS} rows)" * (values.size > len(columns) * _MOST_ROWS), rows)
