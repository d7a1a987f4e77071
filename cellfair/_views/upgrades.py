"""The page of a plan of upgrades: what to build, in what order, and the growth that each step buys."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.lines import Line2D

from cellbase.checks import some
from cellfair._page import COLOURS, Page, Plate, Table, csv_bytes, new_figure
from cellfair._views import cellular_maps as maps
from cellfair._views import optimisation_maps
from cellular.upgrading import steps_in

_MARKS = {
    "site": ("^", "new site"),
    "carrier": ("s", "carrier"),
    "preset": ("D", "preset"),
    "split": ("P", "split"),
}
_NUMBERED, _MOST_NAMED = 25, 6


def present(dataset: xr.Dataset) -> Page:
    """The answers, tables and figures of a plan."""
    steps, at = steps_in(dataset), dataset.isel(scheme=0, traffic=0)
    plates = [optimisation_maps.throughput(at), optimisation_maps.loads(at)]
    if len(steps) > 1:
        plates = [_staircase(dataset, steps), _map(at), *plates]
    by_cell = (
        at[["cell_load", "cell_throughput", "misses_target"]]
        .reset_coords(drop=True)
        .to_dataframe(["cell", "state"])
    )
    files = {
        "result.csv": csv_bytes(steps.reset_index()),
        "cells.csv": csv_bytes(by_cell.dropna(subset="cell_load").reset_index()),
    }
    return Page(
        _answers(at, steps), [_table(steps)], plates, dataset.attrs["assumptions"].splitlines(), files
    )


def _answers(at: xr.Dataset, steps: pd.DataFrame) -> list[str]:
    wanted, first, last, count = at.wanted_growth.item(), steps.growth.iloc[0], steps.iloc[-1], len(steps) - 1
    goal = f"{wanted:.3g} times today's {at.today_traffic.item():,.5g} Mbit/s"
    now = (
        f"Without upgrades, it is met up to {first:.3g} times today's traffic."
        if first
        else "Without upgrades, it is never met."
    )
    plan = f"{count:,} of the {at.options.item():,} options, for {last.total_cost:,.6g} in all"
    carried = f"{_carried(last.growth, last.growth_error)} times"
    if not at.plan_meets_target:
        outcome = f"No set of the options was found that meets it at {goal}. "
        outcome += f"The plan builds {plan}, and reaches {carried}." if count else "None of them helps."
    elif count:
        outcome = f"To meet it at {goal}, build {plan}. That carries {carried} today's traffic."
    else:
        outcome = f"Nothing needs building for {goal}."
    answers = [f"The target is {at.target.item()}. {now}", outcome]
    if count and at.plan_meets_target:
        bound = at.cost_bound.item()
        answers.append(
            "A cheaper plan may exist: there are too many to try."
            if math.isnan(bound)
            else f"No plan is {'over 10 % ' if bound > 1 else ''}cheaper, unless one more option can harm."
        )
    full = at.cell.values[at.overloaded.sel(state="after").values].tolist()
    if full:
        answers.append(f"Still overloaded at that traffic: {some(full, _MOST_NAMED)}.")
    return answers


def _carried(growth: float, error: float) -> str:
    return f"{growth:.2f} ± {max(error, 0.01):.2f}"


def _table(steps: pd.DataFrame) -> Table:
    rows = pd.DataFrame(
        {
            "step": steps.index,
            "upgrade": steps.upgrade.replace("", "none"),
            "cost": [f"{cost:,.6g}" for cost in steps.cost],
            "in all": [f"{cost:,.6g}" for cost in steps.total_cost],
            "carries": [*map(_carried, steps.growth, steps.growth_error)],
            "buys": ["", *(f"{round(more, 2) + 0:+.2f}" for more in steps.growth_bought[1:])],
        }
    )
    if "needed_in_years" in steps:
        rows["needed"] = [
            "",
            *(f"in {years:.1f} years" if years else "now" for years in steps.needed_in_years[1:]),
        ]
    return Table("The order of building. Traffic is in multiples of today's", rows)


def _staircase(dataset: xr.Dataset, steps: pd.DataFrame) -> Plate:
    figure, axes = new_figure()
    axes.step(steps.total_cost, steps.growth, where="post", color=COLOURS[0])
    axes.errorbar(steps.total_cost, steps.growth, steps.growth_error, fmt="o", ms=4, color=COLOURS[0], lw=1)
    for row in steps[1 : _NUMBERED + 1].itertuples() if len(steps) <= 2 * _NUMBERED else ():
        axes.annotate(
            row.Index, (row.total_cost, row.growth), (-4, 5), textcoords="offset points", ha="right", size=8
        )
    axes.axhline(dataset.wanted_growth.item(), color=COLOURS[1], ls="--", lw=1, label="planned for")
    axes.axhline(1, color=COLOURS[7], ls=":", lw=1, label="today")
    axes.set(xlabel="Cost so far", ylabel="Traffic that meets the target (times today's)")
    figure.legend(loc="outside lower center", ncols=2)
    return Plate("growth", "The traffic that can be carried after each step of the plan.", figure)


def _map(dataset: xr.Dataset) -> Plate:
    at = dataset.sel(state="before")
    figure, [axes] = maps._panels(at, 1)
    serving = at.best_server.values
    maps._mark(at, axes, serving > -2, "#f0f0f0", "")
    missing = (serving >= 0) & at.misses_target.values[serving.clip(0).astype(int)]
    handles = maps._mark(at, axes, missing, "#f6cfb4", "misses the target without upgrades")
    handles += maps._sites(dataset.sel(state="after"), axes) + maps._places(at, axes)
    steps = dataset[["upgrade_x", "upgrade_y", "upgrade_kind"]].to_dataframe()[1:]
    for place, rows in steps.groupby(["upgrade_x", "upgrade_y"]):
        x, y = np.divide(place, maps._unit(at))
        numbers = ", ".join(str(step) for step in rows.index if step <= _NUMBERED)
        axes.annotate(
            numbers,
            (x, y),
            (9, 9),
            textcoords="offset points",
            size=9,
            weight="bold",
            path_effects=maps._HALO,
            zorder=6,
        )
    for i, (kind, rows) in enumerate(steps.groupby("upgrade_kind")):
        marker, label = _MARKS.get(kind, ("o", "upgrade"))
        style = {"marker": marker, "ls": "", "mfc": "none", "mec": COLOURS[i], "mew": 1.4}
        size = (13 + 2 * i) * min(1, 7 / math.sqrt(len(set(at.site.values)))) ** 0.7
        axes.plot(
            rows.upgrade_x / maps._unit(at), rows.upgrade_y / maps._unit(at), ms=size, zorder=5, **style
        )
        handles.append(Line2D([], [], label=label, ms=8, **style))  # type: ignore[arg-type]
    maps._name_sites(dataset.sel(state="after"), axes, np.zeros(0, int))
    maps._legend(figure, handles)
    axes.set_title("Where to build")
    return Plate("upgrades", "The upgrades, with their steps in the plan.", figure)
