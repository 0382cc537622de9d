"""Runs of the real firmware on simulated radios, and what each n costs and gives there."""

from statistics import stdev
from typing import NamedTuple
from urllib.parse import urlencode

import psds
from psds.core.exchange import Exchange
from psds.core.radio import RadioSettings
from psds.estimators import Estimator
from psds_protocol import air
from psds_protocol.fields import Record

DISTANCE_M = 7.5
CHOICES_OF_N = (1, 2, 4, 8, 16)


class ChoiceRow(NamedTuple):
    n: int
    psds_std_m: float
    fit_std_m: float
    rate_hz: float  # one link, flat out
    airtime_ms: float  # of one exchange with its report


def simulate(n: int, count: int, rate_hz: float = 10.0, **settings: object) -> list[Exchange]:
    """`settings` are parameters of sim://."""
    query = urlencode({"distance": DISTANCE_M, "realtime": 0, **settings}, safe=",")
    with psds.connect(f"sim://?{query}") as network:
        return list(network.exchanges(peers=[2], n=n, rate_hz=rate_hz, count=count))


def choice_of_n(n: int, radio: RadioSettings, count: int, seed: int) -> ChoiceRow:
    exchanges = simulate(
        n,
        count,
        rate_hz=0,
        seed=seed,
        channel=radio.channel,
        prf=radio.prf_mhz,
        rate=radio.data_rate_kbps,
        preamble=radio.preamble_symbols,
    )
    times_s = [exchange.time_s for exchange in exchanges if exchange.frames and exchange.time_s is not None]
    rate_hz = (len(times_s) - 1) / (times_s[-1] - times_s[0])
    return ChoiceRow(n, _spread_m("psds", exchanges), _spread_m("psds-fit", exchanges), rate_hz, airtime_ms(n, radio))


def airtime_ms(n: int, radio: RadioSettings) -> float:
    overhead = air.Header.sizeof() + air.FCS_BYTES
    signals_us = (2 * n + 2) * radio.airtime_us(overhead + air.Signal.sizeof())
    return (signals_us + radio.airtime_us(overhead + _report_bytes(n))) / 1000


def _report_bytes(n: int) -> int:
    return int(sum(field.sizeof(n=n) for field in Record.subcons))


def _spread_m(method: str, exchanges: list[Exchange]) -> float:
    return stdev(distances(method, exchanges))


def distances(method: str, exchanges: list[Exchange]) -> list[float]:
    rows = map(Estimator(method).estimate, exchanges)
    return [row.distance_m for row in rows if row.distance_m is not None]
