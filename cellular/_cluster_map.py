"""The slow-down at all points of a cluster, from that at a few anchors in each cell.

It is interpolated in one number. In light traffic that is the exposure: how much of its rate a point loses to
the cluster's other cells. As flows gather, the point's price at capacity takes over.
"""

import numpy as np

from cellbase.checks import Floats, Ints
from cellular._cluster_load import ClusterLoad

_ANCHORS = 5  # in each cell
_OF_PRICE = 0.3  # the price's weight for each flow of a queue at that load; half or twice does about as well


class Interpolation:
    """The `anchors` of a cluster: in each cell, points evenly spaced in exposure."""

    def __init__(self, cluster: ClusterLoad) -> None:
        # The loss to each other cell, plus the loss to all of them.
        busy = cluster.works / cluster.most_work
        exposure = busy @ cluster.losses + busy.mean() * (1 - cluster.together / cluster.alone)
        self._exposure, self._prices = (
            part / (part[: len(cluster.weights)].std() + 1e-3) for part in (exposure, cluster.prices)
        )
        self._cells = cluster.cells
        self.anchors = np.concatenate([self._in_cell(cell) for cell in np.unique(self._cells)])

    def __call__(self, at_anchors: Floats, load: float) -> tuple[Floats, Floats]:
        """The values at all points, and the relative misfits of anchors that are left out in turn."""
        places = self._exposure + _OF_PRICE * load / (1 - load) * self._prices
        values, misfits, order = np.empty(len(places)), [], places[self.anchors].argsort(kind="stable")
        for cell in np.unique(self._cells[self.anchors]):
            own, points = order[self._cells[self.anchors[order]] == cell], self._cells == cell
            x, y = places[self.anchors[own]], at_anchors[own]
            values[points] = np.interp(places[points], x, y)
            misfits += [
                np.interp(x[i], x[i - 1 :: 2], y[i - 1 :: 2]) / y[i] - 1 for i in range(1, len(x) - 1)
            ]
        return values, np.array(misfits)

    def _in_cell(self, cell: int) -> Ints:
        points = np.flatnonzero(self._cells == cell)
        values, firsts = np.unique(self._exposure[points], return_index=True)
        least, most = np.quantile(self._exposure[points], [0.002, 0.998])
        wanted = np.linspace(least, most, _ANCHORS)
        return points[firsts[np.unique(np.searchsorted(values, wanted).clip(max=len(values) - 1))]]
