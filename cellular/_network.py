"""A network: its cells, the gains from them, its carrier and the area that it serves."""

import dataclasses
import functools
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cellbase import AccuracyWarning, InputError
from cellbase.checks import Floats, as_points
from cellbase.pool import Pool
from cellular._area import Area, build_area, hexagons
from cellular._assumptions import assumptions
from cellular._editing import Editable
from cellular._layers._layer import policy_of
from cellular._layers._rows import on_layers, own_radios, with_plan
from cellular._layers._stack import Stack
from cellular._table import cells_of, table_of, tidy, with_sectors
from cellular.limits import MAX_CELLS
from cellular.settings import (
    GEOMETRY,
    PROPAGATION,
    Settings,
    as_settings,
    carrier_of,
    channel_of,
    refuse_if_set,
)
from radio import propagation
from radio.network import Carrier, Cells, Coverage, GainMap, Gains

_LINKS = 2**19  # gains held at a time


@dataclass(frozen=True, eq=False, repr=False)
class Network(Editable):
    """A cellular network. Make one with `from_table` or `hexagonal`; it never changes.

    Args:
        cells: the cells, with their names, antennas and powers.
        gains: what gives the gain from a cell to a place.
        carrier: the spectrum of one cell, and its rates. Layers have their own: see `by_layer`.
        area: where the traffic is offered, and the pixels of the maps.
        settings: the settings from which it was made.
        crs: the map projection of its metres, or "" if they are not tied to the globe.
        notes: sentences for the report on where it came from.
        origin: the first network of those from which this one was derived, if any.
        own_radios: the `bandwidth_mhz` or `preset` of cells that differ from their layer, by name.
    """

    cells: Cells
    gains: Gains
    carrier: Carrier
    area: Area
    settings: Settings
    crs: str = ""
    notes: tuple[str, ...] = ()
    origin: "Network | None" = None
    own_radios: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)
    memory: dict[str, Any] = dataclasses.field(default_factory=dict, init=False)  # its last survey

    def __post_init__(self) -> None:
        if len(set(self.cells.names)) < len(self.cells):
            raise InputError(f"two cells are named {Counter(self.cells.names).most_common(1)[0][0]!r}")
        if len(self.cells) > MAX_CELLS:
            raise InputError(f"there are {len(self.cells):,} cells, and the limit is {MAX_CELLS:,}")
        if self.layers or self.own_radios:
            self.carriers  # noqa: B018 (a layer or a cell that makes no sense is refused here, and not later)

    @classmethod
    def from_table(
        cls,
        table: pd.DataFrame,
        gains: Gains | None = None,
        *,
        area_m: ArrayLike | None = None,
        crs: str = "",
        **settings: Any,
    ) -> "Network":
        """A network from a DataFrame with a row for each cell.

        Args:
            table: the columns `x_m` and `y_m`, or `latitude` and `longitude`, and any of `name`, `site`,
                `azimuth_deg`, `height_m`, `power_dbm`, `tilt_deg`, `gain_dbi`, `beamwidth_deg`,
                `front_to_back_db`, `rs_power_dbm`, `pattern`, `offset_db`, `layer`, `frequency_mhz` and
                `bandwidth_mhz`. A cell without an azimuth is omnidirectional. One without a name is named
                after its site and azimuth, as in "Mill/60". Without `layer`, each frequency is a layer.
            gains: a `Channel`, a `GainMap` or your own function, in place of the settings of propagation.
            area_m: the corners [x, y] of the area. By default the sites' surroundings, or the gain map.
            crs: the map projection of `x_m` and `y_m`, such as "EPSG:32631".
            **settings: any of `Settings`, such as `bandwidth_mhz=20`.
        """
        tidied, crs, notes = tidy(table, crs)
        return cls._made(tidied, gains, as_settings(settings), area_m, crs, notes)

    @classmethod
    def hexagonal(
        cls,
        sites: int = 19,
        spacing_m: float = 500.0,
        wrap_around: bool = True,
        *,
        area_m: ArrayLike | None = None,
        **settings: Any,
    ) -> "Network":
        """A hexagonal grid, of three sectors a site unless `sectors=1`. The cells are "S1/0" and so on.

        Args:
            sites: 1, 7 or 19.
            spacing_m: the inter-site distance.
            wrap_around: whether copies of the grid surround it, so that no cell lies at an edge.
            area_m: the corners [x, y] of the area. By default the sites' hexagons.
            **settings: any of `Settings`.
        """
        grid, chosen = Cells.hexagonal(sites, 1, spacing_m, wrap_around=wrap_around), as_settings(settings)
        chosen = dataclasses.replace(chosen, sectors=chosen.sectors or 3)
        table = tidy(pd.DataFrame(grid.positions_m, columns=["x_m", "y_m"]), "")[0]
        if chosen.tilt_deg is None:
            table["tilt_deg"] = propagation.ANTENNAS[chosen.antenna or "tr36814"].tilt_deg
        ending = ", with wrap-around." if len(grid.wrap_m) else "."
        note = f"The sites lie on a hexagonal grid, {spacing_m:g} m apart{ending}"
        outline = hexagons(grid.positions_m, spacing_m) if area_m is None else area_m
        return cls._made(table, None, chosen, outline, "", [note], grid.wrap_m)

    @classmethod
    def _made(
        cls,
        table: pd.DataFrame,
        gains: Gains | None,
        settings: Settings,
        outline: Any,
        crs: str,
        notes: list[str],
        wrap_m: Any = (),
    ) -> "Network":
        if isinstance(gains, GainMap) and settings.layers and not table.layer.any():
            raise InputError("a gain map holds each cell's own gains, so the table needs a column `layer`")
        table, settings = on_layers(with_sectors(table) if settings.sectors == 3 else table, settings)
        if gains is None:
            gains = channel_of(settings)
        elif isinstance(gains, GainMap):
            refuse_if_set(
                settings, f"{PROPAGATION} {GEOMETRY}", "a gain map holds propagation, antennas and pixels"
            )
            gains = _paired(gains, table.name.tolist(), settings.penetration_loss_db)
            table = table.assign(azimuth_deg=np.nan, gain_dbi=np.nan)
        elif not callable(gains):
            raise InputError(f"gains must be a Channel, a GainMap or a function, not {type(gains).__name__}")
        else:
            refuse_if_set(settings, PROPAGATION, "`gains` holds the propagation")
            if settings.penetration_loss_db or settings.shadowing_seed:
                raise InputError("penetration_loss_db and shadowing_seed would have no effect beside `gains`")
        model = gains.model if isinstance(gains, propagation.Channel) else propagation.PathLoss
        cells = cells_of(table, settings, model.site_height_m, wrap_m)
        cells = with_plan(cells, settings.reuse)
        area = build_area(cells, outline, settings.pixel_m, gains if isinstance(gains, GainMap) else None)
        return cls(
            cells,
            gains,
            carrier_of(settings),
            area,
            settings,
            crs,
            tuple(notes),
            None,
            own_radios(table, settings),
        )

    def __repr__(self) -> str:
        sites, size = len(set(self.cells.site_names)), self.area.shape.area / 1e6
        layers = f" on {len(self.by_layer)} layers" if self.layers else ""
        return f"<Network of {len(self.cells)} cells{layers} at {sites} sites, over {size:.4g} km²>"

    @property
    def table(self) -> pd.DataFrame:
        """Each cell's site, position and antenna, with all defaults filled in."""
        return table_of(self.cells)

    def coverage(self, points_m: ArrayLike, pool: Pool | None = None) -> Coverage:
        """The server and the interferers of each point; among layers, on that which gives most of its rate.

        Args:
            points_m: rows [x, y].
            pool: workers to share the work.
        """
        views = self.views(points_m, pool)
        return (
            Stack(self, views, policy_of(self.settings.layer_policy, False)).main
            if self.extras
            else views.popitem()[1]
        )

    def sinr_db(self, points_m: ArrayLike) -> Floats:
        """The SINR from the serving cell at each point, while all cells send.

        Args:
            points_m: rows [x, y].
        """
        points, cells = as_points("points_m", points_m), self.cells
        if cells.bias is not None or self.extras:
            found = self.for_maps.coverage(points)
            with np.errstate(divide="ignore"):
                return 10 * np.log10(
                    found.signal_mw / (found.full_mw + self.carriers.at(found.serving).noise_mw), dtype=float
                )
        sinr, step = np.empty(len(points)), max(_LINKS // len(cells), 1024)
        for start in range(0, len(points), step):
            chunk = points[start : start + step]
            if cells.bands.any():
                powers = cells.powers_mw(self.for_maps.gains, chunk)
                powers *= cells.bands[:, None] == cells.bands[powers.argmax(axis=0)]
            else:
                powers = cells.received_mw(self.for_maps.gains, chunk)
            best, others = powers[0].copy(), np.zeros(len(chunk), np.float32)
            for row in powers[1:]:  # subtracting the signal from the total would lose weak interference
                others += np.minimum(row, best)
                np.maximum(best, row, out=best)
            sinr[start : start + step] = best / (others + self.carrier.noise_mw)
        with np.errstate(divide="ignore"):
            return 10 * np.log10(sinr)

    @functools.cached_property
    def for_maps(self) -> "Network":
        """The network as maps and positions show it: without shadowing, if loads are averaged over it."""
        if isinstance(self.gains, propagation.Channel) and self.gains.averaged:
            return dataclasses.replace(self, gains=self.gains.median())
        return self

    def assumptions(self) -> list[str]:
        """What the network rests on, in sentences."""
        return assumptions(self)


def _paired(gain_map: GainMap, names: list[str], loss_db: float) -> GainMap:
    """The map with the cells' names on its layers: by name where the two agree, and else in order."""
    if len(names) != len(gain_map.gains):
        raise InputError(
            f"the gain map has {len(gain_map.gains)} transmitters, but `sites` gives {len(names)} cells; "
            "it needs one for each, in the same order"
        )
    agree = set(names) == set(gain_map.names or ())
    if gain_map.names and not agree:
        message = "the names in the gain map are not those in `sites`, so the two are paired in order"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    loss_db += gain_map.penetration_loss_db
    return dataclasses.replace(
        gain_map, names=gain_map.names if agree else tuple(names), penetration_loss_db=loss_db
    )
