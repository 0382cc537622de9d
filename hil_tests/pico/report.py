"""The Pico bench's cases, and how its figures compare with their targets."""

import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

MOST_HEAP_BYTES = 170_000  # of a gateway, which loads the most code. That leaves a Pico 70 kB for a large plan.
_MOST_ERROR_M = 0.15
_MOST_BIAS_M = 0.02
_PAIR_SHARE = 0.95  # a pair must keep this much of the rates that the last release had


class Case(NamedTuple):
    title: str
    n: int
    broadcast: bool
    least_per_s: dict[str, float]  # by chip


CASES = {
    "n1": Case("One link, n = 1", 1, False, {"dw1000": _PAIR_SHARE * 264, "dw3000": _PAIR_SHARE * 260}),
    "n4": Case("One link, n = 4", 4, False, {"dw1000": _PAIR_SHARE * 157, "dw3000": _PAIR_SHARE * 152}),
    "rounds": Case("Rounds with 8 responders, n = 1", 1, True, {"dw1000": 1200, "dw3000": 1200}),
}


@dataclass(frozen=True)
class Figures:
    """Heap figures cover the emulated boards, from the start of the first exchange to the start of the last."""

    ranges_per_s: float
    airtime_limit_per_s: float
    turnaround_us: float  # the median
    errors_m: list[float]
    failures: Counter[str]
    alloc_bytes: float  # for each exchange
    collections: int
    heap_bytes: int
    starts_ns: list[float]
    clock_mhz: float


class Check(NamedTuple):
    name: str
    figure: str
    target: str
    met: bool


def checks(figures: Figures, least_per_s: float | None) -> list[Check]:
    rate, heap_bytes, failures = figures.ranges_per_s, figures.heap_bytes, figures.failures
    bias_m, worst_m = statistics.fmean(figures.errors_m), max(figures.errors_m, key=abs)
    causes = "".join(f", {count} {status}" for status, count in failures.items())
    failed = f"{failures.total()} of {len(figures.errors_m) + failures.total()}{causes}"
    rate_target = "none" if least_per_s is None else f"{least_per_s:.0f} or more"
    return [
        Check("ranges a second", f"{rate:.1f}", rate_target, least_per_s is None or rate >= least_per_s),
        Check("mean error", f"{100 * bias_m:+.1f} cm", f"±{100 * _MOST_BIAS_M:g}", abs(bias_m) <= _MOST_BIAS_M),
        Check("worst error", f"{100 * worst_m:+.1f} cm", f"±{100 * _MOST_ERROR_M:g}", abs(worst_m) <= _MOST_ERROR_M),
        Check("failed exchanges", failed, "0", not failures),
        Check("allocation", f"{figures.alloc_bytes:.3g} bytes an exchange or round", "0", not figures.alloc_bytes),
        Check("garbage collections", str(figures.collections), "0", not figures.collections),
        Check("heap in use", f"{heap_bytes} bytes", f"{MOST_HEAP_BYTES} or less", heap_bytes <= MOST_HEAP_BYTES),
    ]


def print_report(case: Case, figures: Figures, compared: Sequence[Check]) -> None:
    print(f"{case.title}, at {figures.clock_mhz:.0f} MHz")
    for check in compared:
        print(f"  {check.name:20}{check.figure} (target: {check.target}){'' if check.met else '  MISSED'}")
    limit = figures.airtime_limit_per_s
    print(f"  {'airtime alone':20}{limit:.1f} a second, of which the rate is {figures.ranges_per_s / limit:.0%}")
    print(f"  {'turnaround':20}{figures.turnaround_us:.0f} µs")
    print(f"  {'scatter':20}{100 * statistics.stdev(figures.errors_m):.1f} cm", flush=True)
