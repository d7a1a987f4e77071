"""What the solver of cells costs, as a formula, so that work is planned alike on every machine."""


def cell_seconds(flows: float, width: int, modes: int) -> float:
    """The nominal time in which a flow joins so many in `width` cells, fitted to timings of the solver."""
    most = min(modes, 0.62 * width**2)
    slots, busy = max(most * flows / (flows + 1.45 * most), 1), min(width, flows + 1)
    iteration = 0.3 + 0.03 * (flows + busy * slots / 2) + slots**3 / 6000 + 6e-5 * (flows + 2 * width) * modes
    return 6.5e-7 * (4 + min(0.16 * width, 1.1) * slots) * iteration
