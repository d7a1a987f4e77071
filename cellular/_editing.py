"""Networks that are derived from another: with cells changed, added or removed."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from cellbase import InputError
from cellbase.checks import as_choice, as_points, suggest
from cellular._edits import RADIO, edited, new_carriers, new_site
from cellular._layers._layer import POLICIES, Layer
from cellular._layers._parts import Layered
from cellular._layers._rows import group_names
from cellular.settings import given
from radio import propagation
from radio.network import Cells, GainMap


class Editable(Layered):
    """The part of `Network` that makes changed copies."""

    if TYPE_CHECKING:
        origin: Any

    def cells_named(self, name: str) -> list[int]:
        """The index of the cell with a name, or those of all cells of the site, sector or layer with it.

        Args:
            name: a cell's or a site's name. With layers, also a sector's, as in "Mill/60", or a layer's.
        """
        if name not in self._by_name:
            raise InputError(f"there is no cell or site {name!r}; {suggest(str(name), self._by_name)}")
        return self._by_name[name]

    def with_cells(self, changes: Mapping[str, Mapping[str, Any]]) -> Self:
        """The network with some cells changed. It keeps the area, the shadowing and the traffic's places.

        Args:
            changes: new values by the name of a cell, or of a site for all its cells, as in
                `{"Mill/60": {"tilt_deg": 8}}`. The attributes are the columns of `table` except `site` and
                `layer`, and also `bandwidth_mhz` and `preset`.
        """
        by_cell: dict[int, dict[str, Any]] = {}
        for name, values in changes.items():
            if not hasattr(values, "items"):
                raise InputError(f'the changes of {name!r} must be a dict, such as {{"tilt_deg": 8}}')
            if isinstance(self.gains, GainMap) and (
                fixed := set(values.keys()) - {"power_dbm", "offset_db", *RADIO}
            ):
                raise InputError(
                    f"a gain map holds the antennas, so only power_dbm can change, or offset_db, "
                    f"not {min(fixed)}"
                )
            for cell in self.cells_named(name):
                by_cell.setdefault(cell, {}).update(values.items())
        return self._edited(self.cells, by_cell)

    def with_site(
        self,
        name: str,
        x_m: float,
        y_m: float,
        azimuths_deg: Sequence[float] | None = (0, 120, 240),
        layers: str | Sequence[str] | None = None,
        **attributes: Any,
    ) -> Self:
        """The network with one more site. What is not given is as at the nearest cell of the same kind.

        Args:
            name: the site's name. Its sectors are named as in "New/120".
            x_m, y_m: its position.
            azimuths_deg: its sectors' azimuths, or None for one omnidirectional cell.
            layers: the names of the layers on which it has those cells; all by default.
            **attributes: other columns of `table`, such as `height_m=25`.
        """
        self._refuse_gain_map("site")
        if name in self._by_name:
            raise InputError(f"there is already a cell or site {name!r}")
        place = as_points("x_m and y_m", [[x_m, y_m]])[0]
        chosen = self.by_layer if layers is None else [layers] if isinstance(layers, str) else layers
        found = self
        for layer in chosen:
            part = self.by_layer[as_choice("layer", layer, self.by_layer)]
            new, changes = new_site(part.cells, name, place, azimuths_deg, self.settings.reuse)
            found = found._with_more(new, [change | attributes for change in changes])
        return found

    def with_carrier(self, name: str, layer: Layer | str, **attributes: Any) -> Self:
        """The network with one more carrier on a sector, or on those of a site that lack it.

        A new cell has its sector's antenna, and its power unless the layer has its own. In a network of one
        carrier, the cells that it had become a layer that is named after their frequency.

        Args:
            name: a cell, sector or site. A layer's name stands for all its sectors.
            layer: the name of one of the network's layers, or a `Layer`, which may be a new one.
            **attributes: as for `with_cells`, such as `tilt_deg=6`.
        """
        self._refuse_gain_map("carrier")
        base = self._layered()
        known = {each.name: each for each in base.layers}
        if not isinstance(layer, Layer):
            layer = known[as_choice("layer", layer, known)]
        elif known.setdefault(layer.name, layer) != layer:
            raise InputError(f"the network already has another layer named {layer.name!r}")
        new = new_carriers(base.cells, base.cells_named(name), layer.name)
        settings = dataclasses.replace(base.settings, layers=tuple(known.values()))
        values = given(power_dbm=layer.power_dbm) | attributes
        return base._replaced(settings=settings)._with_more(new, [values] * len(new))

    def with_policy(self, layer_policy: str | None) -> Self:
        """The network with another way for users to take its layers.

        Args:
            layer_policy: as in `Settings`.
        """
        as_choice("layer_policy", layer_policy or POLICIES[0], POLICIES)
        if not self.layers:
            raise InputError("layer_policy would have no effect: the network has no layers")
        return self._derived(
            self.cells, settings=dataclasses.replace(self.settings, layer_policy=layer_policy)
        )

    def without(self, *names: str) -> Self:
        """The network without some sites or cells. Their traffic goes to the cells that then serve it.

        Args:
            *names: names of sites or cells.
        """
        gone = {cell for name in names for cell in self.cells_named(name)}
        return self._derived(self.cells.take([cell for cell in range(len(self.cells)) if cell not in gone]))

    def _derived(self, cells: Cells, **changes: Any) -> Self:
        names = set(cells.names)
        changes.setdefault(
            "own_radios", {name: own for name, own in self.own_radios.items() if name in names}
        )
        return self._replaced(cells=cells, origin=self.origin or self, **changes)

    def _replaced(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]  # `Network` is the dataclass

    def _edited(self, cells: Cells, changes: dict[int, dict[str, Any]]) -> Self:
        radios = dict(self.own_radios)
        for cell, values in changes.items():
            if radio := {key: values.pop(key) for key in RADIO if key in values}:
                radios[cells.names[cell]] = {**radios.get(cells.names[cell], {}), **radio}
        return self._derived(edited(cells, changes, self._pattern), own_radios=radios)

    def _with_more(self, new: Cells, changes: list[dict[str, Any]]) -> Self:
        numbered = {len(self.cells) + i: dict(values) for i, values in enumerate(changes)}
        return self._edited(self.cells.joined(new), numbered)

    def _layered(self) -> Self:
        """The same network, with its one carrier as a layer if it has none."""
        if self.layers:
            return self
        [name], layer = self.by_layer, {}
        if isinstance(self.gains, propagation.Channel):
            layer = {"frequency_mhz": self.gains.frequency_mhz, "path_loss": self.gains.model}
        settings = dataclasses.replace(self.settings, layers=(Layer(name, **layer),))  # type: ignore[arg-type]
        return self._derived(
            dataclasses.replace(self.cells, layers=(name,) * len(self.cells)), settings=settings
        )

    def _refuse_gain_map(self, new: str) -> None:
        if isinstance(self.gains, GainMap):
            raise InputError(f"a gain map has no layer for a new {new}; make a new map with it")

    @property
    def _pattern(self) -> propagation.Antenna:
        return propagation.ANTENNAS[self.settings.antenna or "tr36814"]

    @functools.cached_property
    def _by_name(self) -> dict[str, list[int]]:
        return (group_names(self.cells) if self.layers else {}) | self.cells.by_name
