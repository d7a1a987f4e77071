"""The teletraffic formulas: growth with the size of a link, and speed against the textbook loops."""

import functools

from _harness import seconds, show

from discclass import teletraffic

WIDTHS = [1, 5, 24]
ERLANGS_PER_UNIT = [0.4, 0.06, 0.0115]


def kaufman_roberts_by_hand(capacity: int, erlangs: list[float]) -> list[float]:
    """The recursion in plain Python. It keeps one call's width of weights, and rescales them together."""
    recent, total = [0.0] * max(WIDTHS) + [1.0], 1.0
    for n in range(1, capacity + 1):
        recent = [*recent[1:], sum(a * r * recent[-r] for a, r in zip(erlangs, WIDTHS, strict=True)) / n]
        total += recent[-1]
        if total > 1e100:
            recent, total = [weight / total for weight in recent], 1.0
    return [sum(recent[-r:]) / total for r in WIDTHS]


def erlang_by_hand(circuits: int, erlangs: float) -> float:
    """The usual recursion over the number of circuits."""
    blocking = 1.0
    for n in range(1, circuits + 1):
        blocking = erlangs * blocking / (n + erlangs * blocking)
    return blocking


def main() -> None:
    times = {}
    for power in (4, 5, 6):
        erlangs = [share * 10**power for share in ERLANGS_PER_UNIT]
        ours = functools.partial(teletraffic.kaufman_roberts, 10**power, WIDTHS, erlangs)
        times[power] = seconds(ours, repeats=7)
        show(f"Kaufman-Roberts, 3 classes on 10^{power} units", 1000 * times[power], "ms")
    show("  time for 10^6 units over that for 10^4 (linear is 100)", times[6] / times[4], "times", most=130)
    show("  time for 10^6 units over that for 10^5 (linear is 10)", times[6] / times[5], "times", most=13)
    by_hand = functools.partial(kaufman_roberts_by_hand, 10**6, erlangs)
    show("  speed against a Python loop, 10^6 units", seconds(by_hand, 1, False) / times[6], "times")
    show("  relative difference from it", max(abs(ours() / by_hand() - 1)), most=1e-9)
    inverse = functools.partial(teletraffic.loss_capacities, [[r] for r in WIDTHS], erlangs, 0.01)
    show("  the least capacity for 1 % blocking", 1000 * seconds(inverse), "ms")

    link = 10**6, 999_000.0
    time = seconds(lambda: [teletraffic.erlang_b(*link) for _ in range(100)]) / 100
    show("Erlang B, 10^6 circuits", 1000 * time, "ms")
    show("  speed against a Python loop", seconds(lambda: erlang_by_hand(*link), 1) / time, "times")
    difference = abs(teletraffic.erlang_b(*link) / erlang_by_hand(*link) - 1)
    show("  relative difference from it", difference, most=1e-9)

    network = (
        [200] * 3,
        [[1, 1, 0], [0, 1, 1], [1, 0, 1], [1, 1, 1], [2, 0, 0], [0, 0, 3]],
        [40] * 4 + [20] * 2,
    )
    show(
        "Exact loss network, 6 classes on 3 links of 200",
        seconds(lambda: teletraffic.loss_blocking(*network), 1),
        "s",
    )


if __name__ == "__main__":
    main()
