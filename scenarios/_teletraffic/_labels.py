"""Results with their dimensions, units and names."""

from typing import Annotated, Any

import xarray as xr
from pydantic import Field

from scenarios._schema import Positive

Probability = Annotated[Positive, Field(lt=1)]
Variables = dict[str, tuple[tuple[str, ...], str, str]]  # dimensions, units and long name


def labelled(variables: Variables, values: dict[str, Any], comments: dict[str, str]) -> xr.Dataset:
    """The given values in the order of `variables`. One that is named as its dimension is a coordinate."""
    dataset = xr.Dataset(
        {
            name: (dimensions, values[name], {"units": units, "long_name": long_name})
            for name, (dimensions, units, long_name) in variables.items()
            if name in values
        }
    )
    for name in comments.keys() & values.keys():
        dataset[name].attrs["comment"] = comments[name]
    return dataset
