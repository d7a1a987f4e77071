"""A result with swept keys, of any kind: its main figures against each key."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from cellfair._page import COLOURS, Page, Plate, Table, label, main_variable, new_figure, plain, with_error

_MOST_TABLE_ROWS = 2000


def present(dataset: xr.Dataset) -> Page:
    """The page of a sweep."""
    keys = dataset.attrs["sweep"].split()
    summary = "mean_throughput" if "mean_throughput" in dataset else str(main_variable(dataset).name)
    wanted = dict.fromkeys(["capacity", "capacity_needed", summary, "blocking"])
    names = [name for name in wanted if name in dataset]
    points = int(np.prod([dataset.sizes[key] for key in keys]))
    swept = " and ".join(dataset[key].long_name for key in keys)
    answers = [f"A sweep of {swept}, over {points} points.", *(_range(dataset[name]) for name in names)]
    plates = [_figure(dataset, names, key, keys) for key in keys]
    notes = [
        "Each point is a whole study: result.nc holds all its variables, with the swept keys as dimensions."
    ]
    if "load" in dataset.dims and "capacity" in dataset:
        notes.append("A load is a share of each point's own capacity.")
    return Page(answers, [_table(dataset, name) for name in names], plates, notes)


def _name(variable: xr.DataArray) -> str:
    return label(variable.assign_attrs(long_name=str(variable.name).replace("_", " ")))


def _words(variable: xr.DataArray, places: dict[Any, int]) -> str:
    """The labels of one entry, such as `noise 3, load 0.5`."""
    labels = {str(name): variable[name].values[place] for name, place in places.items()}
    return ", ".join(
        str(value) if isinstance(value, str) else f"{name.replace('_', ' ')} {value:g}"
        for name, value in labels.items()
    )


def _range(variable: xr.DataArray) -> str:
    def end(flat: Any) -> str:
        places = dict(zip(variable.dims, np.unravel_index(flat, variable.shape), strict=True))
        return f"{float(variable[places]):.4g} ({_words(variable, places)})"

    if variable.isnull().all():
        return f"{_name(variable)} has no values."
    least, most = np.nanargmin(variable.values), np.nanargmax(variable.values)
    return f"{_name(variable)} runs from {end(least)} to {end(most)}."


def _figure(dataset: xr.Dataset, names: list[str], key: str, keys: list[str]) -> Plate:
    figure, panels = new_figure(len(names), size=(7.2, 1 + 2.9 * len(names)), sharex=True, squeeze=False)
    dataset = dataset.sortby(key)
    for name, axes in zip(names, panels[:, 0], strict=True):
        variable = dataset[name]
        error = dataset.get(f"{name}_error", xr.zeros_like(variable))
        held = {d: 0 for d in variable.dims if d != key and variable.sizes[d] == 1}
        free = [d for d in variable.dims if d != key and d not in held]
        for other in (other for other in keys if other in free):  # hold other keys until the curves are few
            if np.prod([variable.sizes[d] for d in free]) > len(COLOURS):
                free.remove(other)
                held[other] = 0
        curves = list(itertools.product(*(range(variable.sizes[d]) for d in free)))
        shown = np.unique(np.linspace(0, len(curves) - 1, len(COLOURS)).round().astype(int))
        for index in shown:
            places = dict(zip(free, curves[index], strict=True))
            bars = np.nan_to_num(error[places | held], posinf=0)
            style = {"marker": "o", "markersize": 4, "capsize": 2, "label": plain(_words(variable, places))}
            axes.errorbar(dataset[key], variable[places | held], bars, **style)
        title = [f"At {_words(variable, held)}"] * bool(held)
        title += [f"{len(shown)} of {len(curves)} curves"] * (len(shown) < len(curves))
        axes.set(
            ylabel=_name(variable),
            title=plain("; ".join(title)),
        )
        if free:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    values = dataset[key].values
    if values[0] > 0 and values[-1] > 30 * values[0]:
        axes.set_xscale("log")
    axes.set(xlabel=label(dataset[key]))
    shown_names = " and ".join(name.replace("_", " ") for name in names)
    return Plate(
        f"sweep-{key}", f"The {shown_names} against {dataset[key].long_name}, with 95 % errors.", figure
    )


def _table(dataset: xr.Dataset, name: str) -> Table:
    variable = dataset[name]
    rows = variable.to_series().rename(name).reset_index()[:_MOST_TABLE_ROWS]
    if f"{name}_error" in dataset:
        rows[name] = list(map(with_error, rows[name], dataset[f"{name}_error"].values.ravel()))
    cut = f", first {len(rows)} of {variable.size} rows" if len(rows) < variable.size else ""
    return Table(_name(variable) + cut, rows.rename(columns=lambda column: column.replace("_", " ")))
