"""What the firmware does to go fast, and what that must not cost."""

from itertools import islice

import pytest

import psds
from hil_tests.scenes import node, scene_file, url
from psds.connection.ports import open_port
from psds_protocol import air


def parsed(sent):
    return air.Frame.parse(sent.frame[: -air.FCS_BYTES])


@pytest.fixture
def port():
    port = open_port("sim://?distance=7.5&board=pico,pico&realtime=0", 0.01)
    yield port
    port.close()


def writes_and_frames(port, n, rate_hz):
    """When the gateway began each write to serial, and the frames on the air."""
    world, writes_ps, frames = port.world, [], []
    with psds.connect(port) as network:
        exchanges = network.exchanges(peers=[2], n=n, rate_hz=rate_hz)
        next(exchanges)
        uart = port.board.firmware.load("board.uart")
        write = uart._write
        uart._write = lambda *arguments: writes_ps.append(world.clock.now_ps) or write(*arguments)
        world.air.tap = frames.append
        assert len(list(islice(exchanges, 12))) == 12
    return writes_ps, frames


def spans_ps(frames, n):
    """Of each whole exchange: its first request's start, its last acknowledgement's end, and its report's end."""
    kinds = [parsed(sent).kind for sent in frames]
    reports = [at for at, kind in enumerate(kinds) if kind == "report" and at >= 2 * n + 2]
    return [(frames[at - 2 * n - 2].start_ps, frames[at - 1].end_ps, frames[at].end_ps) for at in reports]


@pytest.mark.parametrize("n", [1, 4])
def test_flat_out_a_result_leaves_while_the_next_report_is_awaited(port, n):
    writes_ps, frames = writes_and_frames(port, n, 0)
    spans = spans_ps(frames, n)
    assert not [at for at in writes_ps for start, acknowledged, _ in spans if start <= at <= acknowledged]
    assert sum(acknowledged < at < reported for at in writes_ps for _, acknowledged, reported in spans) >= 9


def test_with_time_to_spare_a_result_leaves_at_once(port):
    writes_ps, frames = writes_and_frames(port, 4, 50)
    for _, _, reported_ps in spans_ps(frames, 4)[:10]:
        assert any(0 < at - reported_ps < 1e9 for at in writes_ps)


@pytest.mark.parametrize("position", [3, 8])
@pytest.mark.parametrize("hit", [None, "preamble", "header", "payload"])
def test_a_spoiled_last_request_is_answered_in_time(port, position, hit):
    def spoil(sent):
        frame = parsed(sent)
        if frame.kind == "request" and frame.body.position == position:
            sent.lost, sent.hit = hit is None, hit

    with psds.connect(port) as network:
        exchanges = network.exchanges(peers=[2], n=4, rate_hz=0)
        list(islice(exchanges, 50))  # for the pace to settle
        port.world.air.tap = spoil
        later = list(islice(exchanges, 6))
    assert later[-1].frames[position].rx_ticks is None
    assert {exchange.status for exchange in later} == {"ok"}


def test_a_round_allows_for_an_initiator_whose_spi_is_slow(tmp_path):
    costs = {"spi_us": 48, "spi_byte_us": 0.03, "pin_us": 30}
    scene = scene_file(tmp_path, *(node(address, 2.0 * address, costs=costs) for address in (1, 2, 3)))
    with psds.connect(url(scene=scene)) as network:
        statuses = [row.status for row in network.ranges(peers=[2, 3], n=1, rate_hz=0, count=100, broadcast=True)]
    assert statuses.count("ok") >= 96


def test_after_a_pong_the_radio_is_ready_to_acknowledge(port):
    with psds.connect(port) as network:
        network.scan()
        port.sleep(0.01)
        assert port.world.board(2).chip.peek(0x08, 0, 1) == 19  # TX_FCTRL: a signal and its FCS


@pytest.mark.parametrize(("slots", "resets"), [(6, False), (1, True)])
def test_a_roll_call_puts_off_the_radio_reset_and_a_probe_does_not(port, slots, resets):
    world = port.world
    with psds.connect(port) as network:
        list(network.exchanges(peers=[2], n=1, rate_hz=0, count=100))
        frames = world.board(2).firmware.load("ranging.frames")
        epoch = frames.epoch
        for _ in range(10):
            network.loop.ask(network.nodes.gateways[0], "scan", 1.0, destination=2, slots=slots)
            port.sleep(0.05)
        assert (frames.epoch != epoch) == resets


@pytest.mark.parametrize(("slow", "n"), [(1, 1), (2, 8)], ids=["gateway", "initiator"])
def test_a_relayed_round_allows_for_the_slowest_spi_clock(tmp_path, slow, n):
    costs = {slow: {"spi_max_hz": 2_000_000}}
    nodes = (node(address, 2.0 * address, board="pico", costs=costs.get(address, {})) for address in range(1, 11))
    with psds.connect(url(scene=scene_file(tmp_path, *nodes))) as network:
        rows = list(network.ranges(links=[(2, b) for b in range(3, 11)], n=n, rate_hz=0, count=48, broadcast=True))
    assert {row.status for row in rows[16:]} == {"ok"}


@pytest.mark.parametrize("broadcast", [False, True])
@pytest.mark.parametrize("turn", ["3,1,1,3", "1,3,3,1"])
def test_a_slow_node_gets_time_to_listen_again_after_the_frames_of_others(turn, broadcast):
    links = [(1, 2), (2, 4), (2, 3), (3, 4)]
    with psds.connect(url(distance="3,6,9", turn=turn)) as network:
        rows = list(network.ranges(links=links, n=1, rate_hz=0, count=32, broadcast=broadcast))
    assert {row.status for row in rows} == {"ok"}
