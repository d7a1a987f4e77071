"""What the page of a cellular study adds for joint muting: the capacity, its bound, and the schedule."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from cellbase.checks import some
from cellfair._lettering import short_name
from cellfair._page import COLOURS, Headline, Page, Plate, Table, csv_bytes, new_figure
from cellfair._views.cellular_words import estimate, with_headline

_RIVALS = {
    "always-on": "no coordination, always-on",
    "load-coupled": "no coordination, load-coupled",
    "coordinated": "coordinated clusters",
}
_MUTED = "#eeeeee"
_MOST_NAMES = 8  # in a row of the table
_MOST_LABELS = 60


def with_muting(page: Page, dataset: xr.Dataset) -> Page:
    """The page of a cellular result, with the part on muting if it has one."""
    if "muting_capacity" not in dataset:
        return page
    rows = dataset[["pattern_share", "pattern_sends"]].to_dataframe(["pattern", "cell"]).reset_index()
    rows = rows[["pattern", "pattern_share", "cell", "pattern_sends"]].astype({"pattern_sends": int})
    return dataclasses.replace(
        page,
        answers=with_headline(page.answers, _answer(dataset)),
        tables=[*page.tables, _capacities(dataset), _patterns(dataset)],
        plates=[*page.plates, _schedule(dataset)],
        files=page.files | {"muting.csv": csv_bytes(rows)},
    )


def _answer(dataset: xr.Dataset) -> str:
    reached, count = (
        estimate(dataset.muting_capacity, dataset.muting_capacity_error),
        dataset.sizes["pattern"],
    )
    gains = dict(zip(dataset.rival.values, dataset.muting_gain.values, strict=True))
    against = f"{_signed(gains['load-coupled'])} against load-coupled cells without coordination"
    if "coordinated" in gains:
        against += f", and {_signed(gains['coordinated'])} against coordinated clusters"
    sentence = (
        f"With joint muting in {count} pattern{'s' if count > 1 else ''}, the network can reach {reached} "
        f"Mbit/s of offered traffic: {against}. No schedule can exceed "
        f"{estimate(dataset.muting_upper_bound, dataset.muting_upper_bound_error)} Mbit/s."
    )
    return Headline.of("Capacity with joint muting", _signed(gains["load-coupled"]), sentence)


def _signed(gain: float) -> str:
    return f"{round(100 * gain):+d} %"


def _capacities(dataset: xr.Dataset) -> Table:
    rows = [
        (
            _RIVALS[at.rival.item()],
            estimate(at.rival_capacity, at.rival_capacity_error),
            _signed(at.muting_gain.item()),
        )
        for at in (dataset.sel(rival=name) for name in dataset.rival.values)
    ]
    rows += [
        ("joint muting: reached", estimate(dataset.muting_capacity, dataset.muting_capacity_error), ""),
        (
            "joint muting: upper bound",
            estimate(dataset.muting_upper_bound, dataset.muting_upper_bound_error),
            "",
        ),
    ]
    columns = ["coordination", "capacity (Mbit/s offered)", "gain of joint muting"]
    return Table("The capacity under joint muting, and without it", pd.DataFrame(rows, columns=columns))


def _patterns(dataset: xr.Dataset) -> Table:
    def named(muted: np.ndarray) -> str:
        return some(dataset.cell.values[muted], _MOST_NAMES) or "none"

    sends = dataset.pattern_sends.values
    rows = {
        "pattern": dataset.pattern.values,
        "time (%)": (100 * dataset.pattern_share.values).round(2),
        "cells that send": sends.sum(axis=1),
        "muted cells": [named(~row) for row in sends],
    }
    return Table(
        "The muting patterns and their shares of the time; muting.csv has every cell", pd.DataFrame(rows)
    )


def _schedule(dataset: xr.Dataset) -> Plate:
    sends, count = dataset.pattern_sends.values.T, dataset.sizes["cell"]
    airtime = sends @ dataset.pattern_share.values
    order = np.argsort(-airtime, kind="stable")
    figure, axes = new_figure(size=(7.2, 1.9 + 0.11 * np.clip(count, 8, _MOST_LABELS)))
    edges = 100 * np.append(0, dataset.pattern_share.values.cumsum())
    colours = ListedColormap([_MUTED, COLOURS[0]])
    axes.pcolormesh(edges, np.arange(count + 1) - 0.5, sends[order], cmap=colours, vmin=0, vmax=1)
    axes.vlines(edges[1:-1], -0.5, count - 0.5, color="white", lw=0.4)
    if count <= _MOST_LABELS:
        names = [short_name(name, 24) for name in dataset.cell.values[order]]
        axes.set_yticks(range(count), names, fontsize=6.5 if count > 20 else 8)
    else:
        axes.set(ylabel="Cells, the least muted first")
    axes.set(xlabel="Time (%)", xlim=(0, 100), ylim=(count - 0.5, -0.5), title="The schedule of joint muting")
    axes.grid(False)
    handles = [Patch(color=COLOURS[0], label="sends"), Patch(color=_MUTED, label="muted")]
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    caption = (
        "Each column is a pattern, as wide as its share of the time. Their order does not matter. The cells "
        "that are muted least come first."
    )
    return Plate("muting", caption, figure)
