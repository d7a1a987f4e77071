"""The radio of a network in plain values, and the objects that they stand for."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cellbase import InputError
from cellbase.checks import as_choice, as_count, as_number
from cellular._layers._layer import POLICIES as POLICIES
from cellular._layers._layer import Layer, as_layers
from radio import propagation
from radio.network import Carrier, Preset, Scheduler, Uplink, as_preset

_FLOOR_DB = -10.0  # of a rate that has no limit of its own

PROPAGATION = (
    "path_loss path_loss_exponent loss_at_1km_db building_height_m street_width_m frequency_mhz "
    "user_height_m line_of_sight indoor_fraction high_loss_fraction upper_floors shadowing_db "
    "shadowing_distance_m shadowing_correlation terrain clutter path_loss_offset_db "
    "path_loss_slope_db shadowing_averaged"
)
GEOMETRY = "antenna tilt_deg gain_dbi beamwidth_deg vertical_beamwidth_deg height_m sectors pixel_m patterns"


@dataclass(frozen=True)
class Settings:
    """The keywords of `Network.from_table` and `Network.hexagonal`. A scenario's `[model]` has the same.

    Args:
        bandwidth_mhz: the whole network's spectrum.
        reuse: the number of bands into which it is split. Each cell puts all its power into one.
        noise_figure_db: of the UE's receiver.
        rate: the map from SINR to bit/s/Hz: a name in `RATE_MAPS`, a `Shannon` or a `RateTable`.
        preset: in place of `rate`, LTE or NR with fading and MIMO: a `Preset`, or a name such as
            "lte-fdd-2x2-64qam". The path loss is then "tr36942-macro" by default, for any frequency.
        downlink_share: the share of the time that TDD gives the downlink. By default the preset's, or all.
        scheduling_gain: of a channel-aware scheduler over round robin: True for the preset's, a factor such
            as 1.3 for ten flows, or the factors for 1, 2, ... flows. None by default.
        rate_limit_mbps: the most that one user's flow can get.
        layers: the network's carriers, as a list of `Layer`. Every sector gets each, unless the table's
            column `layer` says which cell is on which.
        layer_policy: how users take the layers: "load-balancing", "priority", "aggregation" or "random". By
            default the traffic of cells stays where it was measured, and any other is load-balanced.
        rate_attenuation: the share of the Shannon rate that is reached.
        max_efficiency: the most bit/s/Hz of a Shannon rate.
        min_sinr_db: no coverage below this. By default the rate's own limit, or else -10 dB.
        sectors: 3 turns each cell without an azimuth into three sectors.
        power_dbm: each cell's transmit power, where the table gives none; 46 by default.
        rs_power_dbm: in place of `power_dbm`, the power of the reference signal on one subcarrier.
        resource_blocks: those of a cell, which link its power to RSRP; LTE's or NR's by default.
        height_m: the antennas' height, where the table gives none. By default the path loss's usual one.
        antenna: the pattern of cells with an azimuth, a name in `ANTENNAS`; "tr36814" by default.
        tilt_deg: the downtilt, where the table gives none. By default the pattern's on a hexagonal grid,
            and else 5 degrees below the point half-way to the neighbouring sites.
        gain_dbi: the antenna gain, where the table gives none. By default the pattern's, or 0 if omni.
        beamwidth_deg: the horizontal beamwidth, where the table gives none.
        vertical_beamwidth_deg: the sectors' vertical beamwidth.
        patterns: measured `Pattern`s by name, which the table's column `pattern` chooses among.
        path_loss: a name in `PATH_LOSS_MODELS`, or a `PathLoss`; "tr36814-macro" by default.
        path_loss_exponent: of the power law; 3.5 by default.
        loss_at_1km_db: of the power law. By default the loss at 1 m is that of free space.
        path_loss_offset_db: added to the path loss, as `calibrate` finds it.
        path_loss_slope_db: added to the path loss for each decade of distance beyond 1 km.
        terrain: the ground's elevation, a `Terrain`; flat by default.
        clutter: classes of land cover and their losses, a `Clutter`.
        building_height_m: the mean roof height of "tr38901-rma".
        street_width_m: the mean street width of "tr38901-rma".
        frequency_mhz: the carrier: 900 for Hata and else 2000 by default.
        user_height_m: of a UE on the ground; 1.5 by default.
        line_of_sight: "random" (the default), "always" or "never", in the TR 38.901 models.
        penetration_loss_db: a loss for every user, as of walls.
        indoor_fraction: the share of users behind the walls of TR 38.901; none by default.
        high_loss_fraction: the share of those behind high-loss walls: 0.5 by default, 0 in "tr38901-rma".
        upper_floors: whether indoor users are on all floors; true by default, except in "tr38901-rma".
        shadowing_db: the shadowing's standard deviation; 0 for none. By default the path loss's own.
        shadowing_distance_m: the shadowing's correlation distance.
        shadowing_correlation: the shadowing's correlation between sites, from 0 to 1.
        shadowing_averaged: give every point of traffic its own draw, in place of one draw for the network.
        shadowing_seed: picks the draw of shadowing, line of sight and buildings.
        interferers: how many of the strongest interferers are kept apart at each place.
        pixel_m: the side of a map's pixel. By default 40,000 pixels, or 700 a cell if that is more.
        uplink: the UEs' power control and the cells' receivers, an `Uplink`; its defaults if there is none.
    """

    bandwidth_mhz: float = 10.0
    reuse: int = 1
    noise_figure_db: float = 9.0
    rate: str | propagation.Shannon | propagation.RateTable = "tr36942-downlink"
    rate_attenuation: float | None = None
    max_efficiency: float | None = None
    min_sinr_db: float | None = None
    sectors: int | None = None
    power_dbm: float | None = None
    height_m: float | None = None
    antenna: str | None = None
    tilt_deg: float | None = None
    gain_dbi: float | None = None
    beamwidth_deg: float | None = None
    vertical_beamwidth_deg: float | None = None
    path_loss: str | propagation.PathLoss | None = None
    path_loss_exponent: float | None = None
    loss_at_1km_db: float | None = None
    building_height_m: float | None = None
    street_width_m: float | None = None
    frequency_mhz: float | None = None
    user_height_m: float | None = None
    line_of_sight: str | None = None
    penetration_loss_db: float = 0.0
    indoor_fraction: float | None = None
    high_loss_fraction: float | None = None
    upper_floors: bool | None = None
    shadowing_db: float | None = None
    shadowing_distance_m: float | None = None
    shadowing_correlation: float | None = None
    shadowing_averaged: bool | None = None
    shadowing_seed: int = 0
    interferers: int = 24
    pixel_m: float | None = None
    uplink: Uplink | None = None
    rs_power_dbm: float | None = None
    resource_blocks: int | None = None
    patterns: Mapping[str, propagation.Pattern] | None = None
    path_loss_offset_db: float | None = None
    path_loss_slope_db: float | None = None
    terrain: propagation.Terrain | None = None
    clutter: propagation.Clutter | None = None
    preset: str | Preset | None = None
    downlink_share: float | None = None
    scheduling_gain: bool | float | Sequence[float] | None = None
    rate_limit_mbps: float | None = None
    layers: Sequence[Layer] = ()
    layer_policy: str | None = None


NAMES = [field.name for field in dataclasses.fields(Settings)]


def as_settings(keywords: dict[str, Any]) -> Settings:
    """The settings, checked as far as the objects that they turn into do not check them."""
    settings = Settings(**{as_choice("setting", name, NAMES): value for name, value in keywords.items()})
    as_count("reuse", settings.reuse, 1, 100)
    as_count("interferers", settings.interferers, 1, 64)
    as_number("bandwidth_mhz", settings.bandwidth_mhz)
    for name in ("pixel_m", "frequency_mhz"):
        if getattr(settings, name) is not None:
            as_number(name, getattr(settings, name))
    if settings.sectors not in (None, 1, 3):
        raise InputError(f"sectors must be 1 or 3, not {settings.sectors!r}")
    as_choice("antenna", settings.antenna or "omni", propagation.ANTENNAS)
    if not isinstance(settings.uplink, Uplink | None):
        raise InputError(f"uplink must be a cellular.Uplink, not {type(settings.uplink).__name__}")
    as_choice("layer_policy", settings.layer_policy or POLICIES[0], POLICIES)
    refuse_idle_settings(settings)
    scheduler_of(settings)
    return dataclasses.replace(settings, layers=as_layers(settings.layers))


def refuse_idle_settings(settings: Any) -> None:
    """A setting that could have no effect is more likely a mistake than a wish."""
    loss, rate = settings.path_loss, settings.rate
    shannon = isinstance(
        propagation.RATE_MAPS.get(rate) if isinstance(rate, str) else rate, propagation.Shannon
    )
    if settings.preset is not None:
        refuse_if_set(settings, "rate_attenuation max_efficiency", "the preset gives the rates")
        if rate != Settings.rate:
            raise InputError("give rate or preset, not both")
    two_state = isinstance(loss, propagation.PathLoss) or "38901" in (loss or "")
    for names, applies, reason in [
        ("path_loss_exponent loss_at_1km_db", loss == "power-law", "it is for the power-law"),
        ("building_height_m street_width_m", loss == "tr38901-rma", "it is for tr38901-rma"),
        ("line_of_sight", two_state, "it is for the tr38901 models"),
        ("high_loss_fraction upper_floors", settings.indoor_fraction is not None, "set indoor_fraction too"),
        ("rate_attenuation max_efficiency", shannon, "it is for Shannon rates, not tables"),
        ("rs_power_dbm", settings.power_dbm is None, "give power_dbm or rs_power_dbm, not both"),
    ]:
        if not applies:
            refuse_if_set(settings, names, reason)


def refuse_if_set(settings: Any, names: str, reason: str) -> None:
    """Raise an error about the first of the `names` that has a value."""
    for name in names.split():
        if getattr(settings, name) is not None:
            raise InputError(f"{name} would have no effect: {reason}")


def given(**values: Any) -> dict[str, Any]:
    """The values that are neither None nor NaN."""
    return {
        name: value
        for name, value in values.items()
        if value is not None and not (isinstance(value, float) and math.isnan(value))
    }


def channel_of(settings: Settings) -> propagation.Channel:
    """The propagation model."""
    loss: Any = settings.path_loss or ("tr36942-macro" if settings.preset else "tr36814-macro")
    if not isinstance(loss, propagation.PathLoss):
        parameters = given(
            exponent=settings.path_loss_exponent,
            loss_at_1km_db=settings.loss_at_1km_db,
            building_height_m=settings.building_height_m,
            street_width_m=settings.street_width_m,
        )
        loss = propagation.PATH_LOSS_MODELS[as_choice("path loss", loss, propagation.PATH_LOSS_MODELS)]
        loss = dataclasses.replace(loss, **parameters)
    buildings = None
    if settings.indoor_fraction:
        rural = isinstance(loss, propagation.RuralMacro)
        usual: Any = {"high_loss_fraction": 0, "upper_floors": False} if rural else {}
        chosen = given(high_loss_fraction=settings.high_loss_fraction, upper_floors=settings.upper_floors)
        buildings = propagation.Buildings(settings.indoor_fraction, **usual | chosen)
    return propagation.Channel(
        loss,
        settings.frequency_mhz or (900 if isinstance(loss, propagation.Hata) else 2000),
        penetration_loss_db=settings.penetration_loss_db,
        shadowing=propagation.Shadowing(
            settings.shadowing_db, settings.shadowing_distance_m, settings.shadowing_correlation
        ),
        buildings=buildings,
        seed=settings.shadowing_seed,
        terrain=settings.terrain,
        clutter=settings.clutter,
        offset_db=settings.path_loss_offset_db or 0.0,
        slope_db=settings.path_loss_slope_db or 0.0,
        averaged=bool(settings.shadowing_averaged),
        **given(user_height_m=settings.user_height_m, line_of_sight=settings.line_of_sight),
    )


def carrier_of(settings: Settings) -> Carrier:
    """The spectrum of one cell. Its rate always has a floor, since one dead place would fill a cell."""
    rate, floor = Carrier(rate=settings.rate).rate_map, settings.min_sinr_db
    bandwidth = settings.bandwidth_mhz / settings.reuse
    if preset := preset_of(settings):
        return Carrier(
            bandwidth, settings.noise_figure_db, preset.downlink_rates(bandwidth), **given(min_sinr_db=floor)
        )
    if isinstance(rate, propagation.Shannon):
        if floor is None and rate.min_sinr_db == -math.inf:
            floor = _FLOOR_DB
        changes = given(
            attenuation=settings.rate_attenuation, max_efficiency=settings.max_efficiency, min_sinr_db=floor
        )
        rate = dataclasses.replace(rate, **changes)
    elif floor is None and rate.interpolate and rate.efficiency(10 ** (rate.min_sinr_db / 10 + 1e-4)) <= 0.01:
        floor = float(np.interp(min(0.01, rate.efficiencies[-1]), rate.efficiencies, rate.sinr_db))
    if settings.downlink_share is not None:
        rate = _for_share(rate, settings.downlink_share)
    return Carrier(bandwidth, settings.noise_figure_db, rate, **given(min_sinr_db=floor))


def preset_of(settings: Settings) -> Preset | None:
    """The preset, with the settings' share of the time."""
    if settings.preset is None:
        return None
    return as_preset(settings.preset).with_downlink_share(settings.downlink_share)


def scheduler_of(settings: Settings) -> Scheduler:
    """How a cell shares its time. Without a preset, the derived gain is that of LTE with one MIMO layer."""
    gain = settings.scheduling_gain
    if gain is True:
        gain = (preset_of(settings) or Preset(mimo_layers=1)).scheduling_gains()
    return Scheduler(1.0 if gain is None or gain is False else gain, settings.rate_limit_mbps)


def with_radio(settings: Settings, **radio: Any) -> Settings:
    """The settings of a layer or a cell. The share of the time stays only with a preset that is TDD."""
    radio = given(**radio)
    if "preset" in radio and as_preset(radio["preset"]).duplex == "fdd":
        radio = {"downlink_share": None} | radio
    return dataclasses.replace(settings, **radio)


def _for_share(
    rate: propagation.Shannon | propagation.RateTable, share: float
) -> propagation.Shannon | propagation.RateTable:
    if as_number("downlink_share", share) > 1:
        raise InputError(f"downlink_share is a share from 0 to 1, not {share:g}")
    if isinstance(rate, propagation.Shannon):
        return propagation.Shannon(share * rate.attenuation, rate.min_sinr_db, share * rate.max_efficiency)
    return propagation.RateTable(rate.sinr_db, share * np.array(rate.efficiencies), rate.interpolate)
