"""Figures that compare sharing rules and kinds of flows, and that show their limits."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from cellfair._page import COLOURS, Plate, new_figure, plain
from cellfair._views.finite_curves import LOAD, _class_axis, cases, class_names, shown_classes
from cellfair._views.finite_sharing import differences

_MARKERS = "os^Dv"
_GREY = "#555555"
_MOST_TAILS = 4


def plates(dataset: xr.Dataset) -> list[Plate]:
    """The figures for which the result has variables. Of several profiles, they show the first."""
    first = dataset.isel(profile=0, missing_dims="ignore").sortby("load")
    makers = {
        "variant": _variants,
        "weight": _weights,
        "state_rate_allocated": _convergence,
        "total_tail": _heavy_traffic,
        "throughput_balanced": _differences,
        "flow_throughput": _percentiles,
    }
    found = [plate for name, make in makers.items() if name in first.variables for plate in make(first)]
    about = " It is for the first profile." * ("profile" in dataset.dims)
    return [Plate(plate.name, plate.caption + about, plate.figure) for plate in found]


def _rules(dataset: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    if "allocation" not in dataset.dims:
        return [(dataset.attrs["allocation"], dataset)]
    return [(str(name), dataset.isel(allocation=k)) for k, name in enumerate(dataset.allocation.values)]


def _cases(dataset: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    return [(name or dataset.attrs["allocation"], case) for name, case in cases(dataset)]


def _style(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k % len(COLOURS)], "marker": _MARKERS[k % len(_MARKERS)], "ms": 4.5}


def _bars(errors: Any) -> Any:
    return np.nan_to_num(errors, posinf=0)


def _panels(dataset: xr.Dataset, x: str, y: str, height: float = 2.8, **options: Any) -> tuple[Figure, Any]:
    """A figure, and the axes of each class that is shown."""
    shown, names = shown_classes(dataset), class_names(dataset)
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows = -(-len(shown) // columns)
    size = (max(3.2 * columns, 7.2), height * rows + 0.9)
    figure, panels = new_figure(rows, columns, size, squeeze=False, **options)
    for k, axes in enumerate(panels.flat):
        if k >= len(shown):
            axes.remove()
        else:
            labels = {"xlabel": x * (k >= len(shown) - columns), "ylabel": y * (k % columns == 0)}
            axes.set(title=plain(names[shown[k]]), **labels)
    return figure, list(zip(shown, panels.flat, strict=False))


def _legend(figure: Figure, axes: Any, columns: int = 3) -> None:
    handles, names = axes.get_legend_handles_labels()
    columns = min(columns, max(1, int(16 * figure.get_figwidth()) // (max(map(len, names)) + 6)))
    figure.legend(handles, names, loc="outside lower center", ncols=columns)


def _heaviest(dataset: xr.Dataset) -> xr.Dataset | None:
    """The result at the largest load at which some case is stable."""
    stable = np.flatnonzero(dataset.stable.values.reshape(-1, dataset.sizes["load"]).any(axis=0))
    return dataset.isel(load=[stable[-1]]) if len(stable) else None


def _variants(dataset: xr.Dataset) -> Iterator[Plate]:
    if (heavy := _heaviest(dataset)) is None:
        return
    heavy, names = heavy.isel(load=0), [plain(name) for name in dataset.variant.values]
    rules = _rules(heavy)
    height = max(2.2, 0.5 + len(names) * (0.25 + 0.1 * len(rules)))
    figure, panels = _panels(dataset, "Flow throughput", "", height, sharey=True)
    for i, axes in panels:
        if np.isfinite(exact := float(heavy.throughput_balanced[i])):
            axes.axvline(exact, color=_GREY, ls="--", lw=1, label="balanced fairness, exact")
        for k, (name, case) in enumerate(rules):
            own = case.isel(flow_class=i)
            places = np.arange(len(names)) + 0.4 * ((k + 0.5) / len(rules) - 0.5)
            text = plain(name + ", simulated" * (not own.exact.any()))
            axes.errorbar(
                own.throughput, places, xerr=_bars(own.throughput_error), ls="", label=text, **_style(k)
            )
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.locator_params(axis="x", nbins=5)
    _legend(figure, axes)
    caption = f"Flow throughput at load {float(heavy['load']):.4g} for each kind of flows, with 95 % errors."
    yield Plate("variants", caption, figure)


def _differences(dataset: xr.Dataset) -> Iterator[Plate]:
    """Against the load, or by class if there is one load. Balanced fairness itself is the line at 0."""
    curves = []
    for k, (name, case) in enumerate(_cases(dataset)):
        shares, errors = (part.transpose("load", "flow_class").values for part in differences(case))
        if np.isfinite(shares).any() and (not case.exact.all() or np.any(abs(shares) > errors)):
            text = plain(name + ", simulated" * (not case.exact.any()))
            curves.append((shares, _bars(errors), _style(k) | {"label": text}))
    loads, classes = dataset["load"].values, dataset.flow_class.values
    if not curves or (len(loads) == 1 and "variant" in dataset.dims):
        return
    meaning = "Throughput against\nbalanced fairness (%)"
    caption = "How far each class's throughput lies above that of balanced fairness"
    if len(loads) == 1:
        figure, axes = new_figure()
        for k, (shares, errors, style) in enumerate(curves):
            places = classes + 0.5 * ((k + 0.5) / len(curves) - 0.5)
            axes.errorbar(places, shares[0], errors[0], ls="", **style)
        _class_axis(axes, dataset)
        axes.set_ylabel(meaning)
        caption += f", at load {loads[0]:.4g}"
    else:
        figure, panels = _panels(dataset, LOAD, meaning, sharey=True)
        for i, axes in panels:
            for shares, errors, style in curves:
                axes.errorbar(loads, shares[:, i], errors[:, i], **style | {"ms": 3.5})
            axes.set_xlim(0, max(1, 1.02 * loads.max()))
    for axes in figure.axes:
        axes.axhline(0, color=_GREY, lw=0.8)
    _legend(figure, axes)
    yield Plate("differences", caption + ".", figure)


def _weights(dataset: xr.Dataset) -> Iterator[Plate]:
    if dataset.sizes["load"] == 1 or not np.ptp(dataset.weight.values, axis=-1).any():
        return
    weights = dataset.weight.values.reshape(-1, dataset.sizes["flow_class"])
    widest = weights[np.argmax(weights.max(axis=1) / weights.min(axis=1))]
    high, low, names = int(widest.argmax()), int(widest.argmin()), class_names(dataset)
    figure, axes = new_figure()
    axes.axhline(widest[high] / widest[low], color=_GREY, ls="--", lw=1, label="ratio of the weights")
    for k, (name, case) in enumerate(_cases(dataset)):
        rates = case.throughput.where(case.throughput > 0)
        ratio, shares = rates[:, high] / rates[:, low], case.throughput_error / rates
        bars = _bars(ratio * (shares[:, high] + shares[:, low]))
        axes.errorbar(case["load"], ratio, bars, label=plain(name), **_style(k) | {"ms": 3.5})
    axes.set(xlabel=LOAD, ylabel=plain(f"Throughput of {names[high]} over {names[low]}"), ylim=(0, None))
    axes.set_xlim(0, max(1, 1.02 * float(dataset["load"].max())))
    _legend(figure, axes)
    yield Plate(
        "weights", "The advantage of the class with the largest weight over that with the least.", figure
    )


def _percentiles(dataset: xr.Dataset) -> Iterator[Plate]:
    if (heavy := _heaviest(dataset.isel(variant=0, missing_dims="ignore"))) is None:
        return
    figure, panels = _panels(dataset, "Percentile", "Throughput of a flow")
    for i, axes in panels:
        for k, (name, case) in enumerate(_rules(heavy.isel(load=0, flow_class=i))):
            bars = _bars(case.flow_throughput_error)
            axes.errorbar(case.percentile, case.flow_throughput, bars, ls=":", label=plain(name), **_style(k))
        axes.set(xlim=(0, 100), ylim=(0, None))
    _legend(figure, axes)
    caption = (
        f"Simulated percentiles of a flow's size over its duration, at load {float(heavy['load'][0]):.4g}"
    )
    caption += f", for the variant {heavy.variant.item()!r}." if "variant" in heavy.coords else "."
    yield Plate("percentiles", caption, figure)


def _convergence(dataset: xr.Dataset) -> Iterator[Plate]:
    """If the states are multiples of one state: how each rule nears proportional fairness along them."""
    dataset = dataset.isel(state=np.argsort(dataset.state_flows.values.sum(axis=1)))
    flows = dataset.state_flows.values
    totals = flows.sum(axis=1)
    if len(flows) < 3 or not totals.all() or np.ptp(flows / totals[:, None], axis=0).max() > 1e-12:
        return
    figure, (left, right) = new_figure(1, 2, (8.4, 4.0))
    fair, busy = dataset.state_rate_proportional_fair.values, flows[0] > 0
    shown, names = [i for i in shown_classes(dataset) if busy[i]], class_names(dataset)
    handles: list[Any] = [Line2D([], [], color=_GREY, ls="--", lw=1, label="proportional fairness")]
    for i in shown:
        left.plot(totals, fair[:, i], color=_GREY, ls="--", lw=1)
        above = {"xytext": (0, 5), "textcoords": "offset points", "ha": "right", "fontsize": 9}
        left.annotate(plain(names[i]), (totals[-1], fair[-1, i]), **above)
    for k, (name, case) in enumerate(_rules(dataset)):
        rates, style = case.state_rate_allocated.values, _style(k) | {"ms": 3.5}
        gaps = np.abs(rates[:, busy] / fair[:, busy] - 1).max(axis=1)
        if gaps.max() > 1e-9:
            left.plot(totals, rates[:, shown], **style)
            handles += right.plot(
                totals, np.where(gaps > 1e-9, 100 * gaps, np.nan), label=plain(name), **style
            )
    if len(handles) == 1:
        return
    left.set(xscale="log", ylabel="Rate of the class", ylim=(0, 1.12 * left.get_ylim()[1]))
    right.set(xscale="log", yscale="log", ylabel="Largest gap to proportional fairness (%)")
    for axis in (left.xaxis, right.xaxis, right.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    for axes in (left, right):
        axes.set_xlabel("Flows in all")
        if totals[-1] > 20 * totals[0]:
            axes.xaxis.set_minor_formatter(NullFormatter())
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    ray = tuple((flows[0] // np.gcd.reduce(flows[0])).tolist())
    yield Plate("convergence", f"Class rates in the multiples of the state {ray}.", figure)


def _heavy_traffic(dataset: xr.Dataset) -> Iterator[Plate]:
    loads = dataset["load"].values
    chosen = np.flatnonzero((loads > 0) & (loads < 1))[-_MOST_TAILS:]
    figure, panels = new_figure(1, 2, (8.4, 4.0), sharey=True)
    shades = ["#c6dbef", "#85bcdb", "#3d8dc4", "#0b4f94"][-len(chosen) :]
    for k, axes in enumerate(panels):
        law = dataset.isel(limit_law=k)
        for at, shade in zip(chosen, shades, strict=False):
            tail = law.total_tail.isel(load=at)
            axes.plot(law.scaled_total, tail, color=shade, label=f"exact, load {loads[at]:g}")
        axes.plot(law.scaled_total, law.total_tail_limit, color=COLOURS[1], ls="--", label="Erlang limit")
        title = f"{law.limit_law.item()}: order {int(law.limit_order)}"
        axes.set(title=title + ", conjectured" * bool(law.limit_conjectured), xlim=(0, None), ylim=(0, 1.02))
        axes.set_xlabel("$t$")
    panels[0].set_ylabel(r"P(flows in all $\times$ (1 $-$ load) > $t$)")
    _legend(figure, axes, 5)
    yield Plate("heavy-traffic", "The law of the scaled total of flows, and its limit at capacity.", figure)
