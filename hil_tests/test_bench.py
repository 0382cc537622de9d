"""What any two working nodes must do, simulated or real. Nothing here knows which they are."""

import itertools
import statistics

import pytest

import psds
from hil_tests.commands import distances_m, rows_of, run
from psds.connection.gateway import Gateway
from psds.connection.handshake import greet, pause
from psds.core import ticks
from psds_protocol.messages import REPL_BAUD

SCATTER_M = 0.30
ENOUGH = 0.8  # of the attempts must give a distance


def address_on(port):
    with Gateway.open(port) as gateway:
        return gateway.info.address


def check(bench, good_m, attempts):
    assert len(good_m) >= ENOUGH * attempts
    middle_m = statistics.median(good_m)
    assert middle_m == pytest.approx(bench.distance_m, abs=bench.tolerance_m)
    assert good_m == pytest.approx([middle_m] * len(good_m), abs=SCATTER_M)
    return middle_m


def exchanges(bench, count, gateway=0, **options):
    peer = address_on(bench.ports[1 - gateway])
    with psds.connect(bench.ports[gateway]) as network:
        return list(network.exchanges([peer], count=count, **{"rate_hz": 30, **options}))


def estimates(attempts, method="psds-fit"):
    return [row for row in map(psds.Estimator(method).estimate, attempts) if row.status == "ok"]


@pytest.mark.parametrize("which", [0, 1])
def test_doctor_finds_all_well(bench, which):
    result = run("doctor", "--port", bench.ports[which])
    assert result.exit_code == 0, result.output
    shown = {line[:16].strip() for line in result.stdout.splitlines()}
    assert {"address", "chip id", "settings", "temperature", "voltage", "turnaround", "late sends", "peer"} <= shown


def test_scan_lists_the_other_node(bench):
    with Gateway.open(bench.ports[1]) as other:
        address, chip_id = other.info.address, other.info.chip_id
    (row,) = (row for row in rows_of("scan", "--port", bench.ports[0]) if row["chip_id"] == chip_id)
    assert int(row["address"]) == address
    assert -110 < float(row["rx_dbm"]) < -40


def test_range_finds_its_peer_by_itself(bench):
    peer = str(address_on(bench.ports[1]))
    rows = [row for row in rows_of("range", "--port", bench.ports[0], "--count", 10) if row["responder"] == peer]
    check(bench, distances_m(rows), len(rows))


@pytest.mark.parametrize("n", [1, 4, 16])
def test_the_methods_agree_on_the_same_stamps(bench, n):
    attempts = exchanges(bench, 20, n=n, rate_hz=120 / (n + 3))
    assert all(len(each.frames) == 2 * n + 2 for each in attempts if each.status == "ok")
    middles_m = [
        check(bench, [row.distance_m for row in estimates(attempts, method)], 20)
        for method in ("sds", "psds", "ads", "psds-fit")
    ]
    assert max(middles_m) - min(middles_m) < 0.08


def test_twr_is_off_by_equation_6(bench):
    attempts = [each for each in exchanges(bench, 30, n=4) if each.frames and all(f.rx_ticks for f in each.frames)]
    single, double = psds.Estimator("twr"), psds.Estimator("psds-fit")
    unexplained_m = []
    for exchange in attempts:
        twr, fit = single.estimate(exchange), double.estimate(exchange)
        if twr.status == fit.status == "ok":
            reply_m = ticks.elapsed(exchange.frames[4].tx_ticks, exchange.frames[3].rx_ticks) * ticks.M_PER_TICK
            unexplained_m.append(twr.distance_m - fit.distance_m + reply_m * fit.clock_offset_ppm * 1e-6 / 2)
    assert abs(statistics.median(unexplained_m)) < 0.05


def test_either_node_can_be_the_gateway(bench):
    there, back = (estimates(exchanges(bench, 15, gateway)) for gateway in (0, 1))
    assert check(bench, [row.distance_m for row in there], 15) == pytest.approx(
        check(bench, [row.distance_m for row in back], 15), abs=0.1
    )
    assert there[-1].clock_offset_ppm == pytest.approx(-back[-1].clock_offset_ppm, abs=2)


def test_the_carrier_reading_agrees_with_the_stamps(bench):
    attempts = exchanges(bench, 15)
    carrier_ppm = statistics.median(each.carrier_offset_ppm for each in attempts if each.status == "ok")
    assert estimates(attempts)[-1].clock_offset_ppm == pytest.approx(carrier_ppm, abs=1)


def test_flat_out_loses_no_message(bench):
    peer = address_on(bench.ports[1])
    with psds.connect(bench.ports[0]) as network:
        rows = list(network.ranges([peer], n=1, rate_hz=0, count=100))
        assert network.lost_messages == 0
    check(bench, [row.distance_m for row in rows if row.status == "ok"], 100)
    assert all(earlier.time_s < later.time_s for earlier, later in itertools.pairwise(rows))


def test_two_cables_give_one_log(bench):
    rows = rows_of("range", "--port", bench.ports[0], "--port", bench.ports[1], "--count", 24)
    times_s = [float(row["time_s"]) for row in rows]
    assert times_s == sorted(times_s)
    ends = {row["initiator"] for row in rows}
    assert len(ends) == 2
    rows = [row for row in rows if row["responder"] in ends]
    check(bench, distances_m(rows), len(rows) * 0.8)


def test_a_peer_that_does_not_answer(bench):
    result = run("range", "--port", bench.ports[0], "--peer", 65000, "--count", 2)
    assert (result.exit_code, result.stdout.count(",no_reply,")) == (1, 2)
    assert "Warning: No answer yet from node 65000" in result.stderr


def test_noise_on_the_line_is_counted_and_skipped(bench):
    with Gateway.open(bench.ports[0]) as gateway:
        before = gateway.info.counters["serial_errors"]
        gateway.connection.link.outbox.append(b"~not a message~")
        assert gateway.refresh().counters["serial_errors"] == before + 1


def test_ctrl_c_gives_the_repl_and_the_watchdog_leaves_it_alone(bench):
    with Gateway.open(bench.ports[0]) as gateway:
        link = gateway.connection.link
        link.outbox.append(b"\x03")
        gateway.run(gateway.connection, lambda _: pause(link, 3.0))  # the watchdog takes 2 s
        assert link.text.endswith(">>> ")
        assert gateway.port.baudrate == REPL_BAUD
        counters = gateway.run(gateway.connection, lambda _: greet(link)).counters
        assert counters["watchdog_resets"] == gateway.info.counters["watchdog_resets"]
