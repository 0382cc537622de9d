"""Gateways on Wi-Fi: ranging through them, losing them, and keeping others out."""

import math
from contextlib import ExitStack, closing
from itertools import pairwise
from random import Random

import pytest

import psds
from hil_tests.scenes import node, scene_file
from hil_tests.wifi_site import KEY, Port, Socket, world_with_wifi
from psds.connection import site_key
from psds.connection.gateway import Gateway
from psds.flashing.wifi import await_ip_address
from psds.sim import wifi
from psds.sim.faults import Fault
from psds.sim.protocol_sim import Serial as Cable
from psds_protocol import messages, session
from psds_protocol.framing import encode

HELLO = encode(messages.ToNode.build({"kind": "hello", "sequence": 1, "body": {"with_profile": 1}}))
PAIR = (node(1), node(2, 7.5))


@pytest.fixture
def key_file(tmp_path):
    (path := tmp_path / "site.key").write_text(site_key.to_text(KEY))
    return path


@pytest.fixture
def site(tmp_path, sim_url):
    with ExitStack() as stack:
        yield lambda *nodes, gateways=(1,), **more: stack.enter_context(
            closing(world_with_wifi(scene_file(tmp_path, *nodes), gateways, **more))
        )


def cable_to(world, address):
    port = Cable()
    port.port, port.world, port.board, port._setting = "sim://", world, world.board(address), {}
    return port


def rows_for(world, rows, duration_s):
    """Every distance is checked against the truth at the row's own time."""
    end_s, found = world.now_s + duration_s, []
    while world.now_s < end_s:
        found.append(row := next(rows))
        if row.status == "ok":
            ends = (world.board(end).chip.position(row.time_s - world.started_s) for end in row[1:3])
            assert row.distance_m == pytest.approx(math.dist(*ends), abs=0.15), row
    return found


def linked(rows):
    return {(row.initiator, row.responder) for row in rows if row.status == "ok"}


def handshake(world, key=KEY):
    """As a host, by hand. Gives the socket, what it has sent, and the two directions."""
    socket = Socket(world, 1)
    world.run(0.15)
    nonces = session.Greeting.parse(socket.recv(99)).nonce, bytes(16)
    outgoing, incoming = (session.Direction(key, label, *nonces) for label in (session.TO_GATEWAY, session.TO_HOST))
    socket.sendall(sent := nonces[1] + outgoing.seal(b""))
    world.run(0.05)
    return socket, sent, outgoing, incoming


@pytest.mark.parametrize(("board", "broadcast"), [("makerfabs", False), ("pico", True)])
def test_ranging_flat_out_loses_nothing(site, key_file, board, broadcast):
    world = site(node(1, board=board), node(2, 7.5), node(3, 4.0))
    with psds.connect(Port(world, 1, key_file)) as network:
        rows = list(network.ranges(peers=[2, 3], n=1, rate_hz=0, count=80, broadcast=broadcast))
    assert [row.status for row in rows] == ["ok"] * 80
    assert [row.distance_m for row in rows] == pytest.approx([(7.5, 4.0)[row.responder - 2] for row in rows], abs=0.15)


def test_a_small_esp32_does_without_rounds_and_the_host_falls_back_to_pairs(site, key_file):
    world = site(node(1), node(2, 7.5), node(3, 4.0))
    with psds.connect(Port(world, 1, key_file), warn=lambda _: None) as network:
        rows = network.ranges(peers=[2, 3], links=[(2, 3), (2, 1)], n=1, broadcast=True)
        assert linked(rows_for(world, rows, 0.5)) >= {(1, 2), (1, 3), (2, 3)}
    assert not [name for name in world.board(1).firmware.modules if ".round_" in name]


def test_a_stall_of_the_network_changes_neither_a_distance_nor_its_time(site, key_file):
    world = site(node(1), node(2, 3.0, path=[[60.0, 0.0, 0.0]], speed_m_per_s=3.0))
    with psds.connect(Port(world, 1, key_file)) as network:
        rows = network.ranges(peers=[2], n=1, rate_hz=20)
        found = rows_for(world, rows, 0.3)
        for delay_s in (0.25, 0.002, 0.1, 0.002):  # 0.25 s would be 75 cm
            world.board(1).wifi.delay_s = delay_s
            found += rows_for(world, rows, 0.6)
    assert {row.status for row in found} == {"ok"}


def test_a_stall_while_ranging_flat_out_loses_rows_and_says_so(site, key_file):
    world = site(node(1, board="pico"), node(2, 7.5, board="pico"))
    with psds.connect(Port(world, 1, key_file)) as network:
        rows = network.ranges(peers=[2], n=1, rate_hz=0)
        rows_for(world, rows, 0.1)
        world.board(1).wifi.delay_s = 0.35
        found = rows_for(world, rows, 0.3)
        world.board(1).wifi.delay_s = 0.002
        found += rows_for(world, rows, 0.7)
    assert ({row.status for row in found}, found[-1].status) == ({"ok", "serial_loss"}, "ok")


def test_a_tag_that_walks_from_one_gateway_to_another_keeps_its_track(site, key_file, long):
    if not long:
        pytest.skip("takes long")
    anchors = {1: (0, 0, 2), 3: (5, 12, 2), 4: (20, -10, 2), 2: (66, 0, 2), 5: (61, 12, 2), 6: (46, -10, 2)}
    tag = {"address": 11, "position": [2.0, 2.0, 1.0], "path": [[70.0, 2.0, 1.0]], "speed_m_per_s": 3.0}
    world = site(*({"address": each, "position": list(at)} for each, at in anchors.items()), tag, gateways=(1, 2))
    with psds.connect([Port(world, each, key_file) for each in (1, 2)], warn=lambda _: None) as network:
        rows = list(network.positions(anchors, [11], height_m=1.0, rate_hz=4, duration_s=19))
    fixes = [(row.time_s - world.started_s, (row.x_m, row.y_m, 1.0)) for row in rows if row.status == "ok"]
    assert fixes[0][1][0] < 15 < 56 < fixes[-1][1][0]
    assert max(math.dist(at, world.board(11).chip.position(time_s)) for time_s, at in fixes) < 1.0
    assert max(later[0] - earlier[0] for earlier, later in pairwise(fixes)) < 1.5


def test_three_gateways_through_pulled_power_lost_wifi_and_a_restarted_host(site, key_file):
    """The gateways are out of each other's reach. The third is on a cable and also has Wi-Fi."""
    nodes = [node(first + each, 500.0 * first + 5 * each) for first in (10, 20, 30) for each in (0, 1)]
    world = site(*(each | {"position": [each["position"][0] - 10_000, 0, 0]} for each in nodes), gateways=(10, 20, 30))
    everything = {(10, 11), (20, 21), (30, 31)}
    ports = [Port(world, 10, key_file), Port(world, 20, key_file), cable_to(world, 30)]
    network = psds.connect(ports, warn=lambda _: None)
    rows = network.ranges(n=1, rate_hz=5)
    assert linked(rows_for(world, rows, 1.5)) == everything

    world.saboteur.add(Fault("power_off", world.now_s, duration_s=2.0, node=10))
    world.board(20).wifi.set_reach(False)
    assert linked(rows_for(world, rows, 2.5)[-6:]) == {(30, 31)}
    world.board(20).wifi.set_reach(True)
    rows_for(world, rows, 9.5)
    assert linked(rows_for(world, rows, 1.0)) == everything

    ports[0]._socket.close = lambda: None  # the host dies without a word
    ports[0].is_open = False
    world.run(1.6)
    with psds.connect(Port(world, 10, key_file)) as again:
        assert linked(rows_for(world, again.ranges(n=1, rate_hz=5), 0.5)) == {(10, 11)}
    for port in ports:
        port.close()


def test_a_second_host_is_turned_away_and_the_cable_goes_first(site, key_file):
    world = site(*PAIR)
    with psds.connect(Port(world, 1, key_file), warn=lambda _: None) as network:
        rows = network.ranges(peers=[2])
        rows_for(world, rows, 0.3)
        with pytest.raises(psds.PsdsError, match="is in use"):
            Port(world, 1, key_file).open()
        assert {row.status for row in rows_for(world, rows, 0.3)} == {"ok"}
        with Gateway.open(cable_to(world, 1)) as cable:
            assert cable.info.baud_adjustable
            with pytest.raises(psds.PsdsError, match="is in use"):
                Port(world, 1, key_file).open()
        assert rows_for(world, rows, 3.0)[-1].status == "ok"


def test_silent_and_babbling_clients_block_nobody(site, key_file):
    world, random = site(*PAIR), Random(1)
    silent = [Socket(world, 1) for _ in range(5)]
    with psds.connect(Port(world, 1, key_file)) as network:
        rows, babblers = network.ranges(peers=[2]), []
        for size in (1, 17, 18, 34, 600, 5000):
            babblers.append(Socket(world, 1))
            babblers[-1].sendall(random.randbytes(size))
            assert {row.status for row in rows_for(world, rows, 0.2)} == {"ok"}
        rows_for(world, rows, 3.0)
    assert all(each.end.ended and len(each.end.received) <= session.Greeting.sizeof() for each in silent + babblers)


def test_a_wrong_key_and_a_replayed_session_get_only_the_greeting(site):
    world = site(*PAIR)
    stranger = handshake(world, bytes(32))[0]
    assert (stranger.end.ended, stranger.end.received) == (True, b"")
    host, sent, _, incoming = handshake(world)
    assert list(incoming.open(host.recv(99))) == [bytes((session.SESSION_ACCEPTED,))]
    host.close()
    replayer = Socket(world, 1)
    replayer.sendall(sent)
    world.run(0.2)
    assert (replayer.end.ended, len(replayer.end.received)) == (True, session.Greeting.sizeof())


@pytest.mark.parametrize("forgery", ["none", "changed", "repeated", "skipped", "reflected", "too long"])
def test_a_forged_record_ends_the_session_and_is_not_obeyed(site, forgery):
    world = site(*PAIR)
    host, sent, outgoing, _ = handshake(world)
    answer, record = host.recv(99), outgoing.seal(HELLO)
    host.sendall(
        {
            "none": record,
            "changed": record[:-1] + bytes((record[-1] ^ 1,)),
            "repeated": sent[session.NONCE_BYTES :],
            "skipped": outgoing.seal(HELLO),
            "reflected": answer,
            "too long": b"\xff\xff" + record[2:],
        }[forgery]
    )
    world.run(0.1)
    assert (host.end.ended, bool(host.end.received)) == (forgery != "none", forgery == "none")


def test_the_repl_cannot_be_reached_even_with_the_key(site):
    world = site(*PAIR)
    host, _, outgoing, incoming = handshake(world)
    host.sendall(outgoing.seal(b"\x03\x03\x02\x04" + HELLO))
    world.run(0.1)
    assert len(b"".join(incoming.open(host.recv(999)))) > 50
    assert "".join(world.board(1).printed) == ""


def test_flashing_learns_how_joining_went(site):
    world = site(*PAIR)
    assert [await_ip_address(cable_to(world, address), 1) for address in (1, 2)] == [wifi.IP_ADDRESS, None]


@pytest.mark.parametrize(("stored", "cause"), [({"password": "mistaken"}, "was refused"), ({"key": None}, "key")])
def test_a_board_that_cannot_join_or_has_no_key_says_so_and_serves_nobody(site, stored, cause):
    world = site(*PAIR, **stored)
    with pytest.raises(psds.PsdsError, match=cause):
        await_ip_address(cable_to(world, 1), 1)
    with pytest.raises(TimeoutError):
        Socket(world, 1)


def test_a_board_without_wifi_loads_none_of_it(site):
    modules = site(*PAIR).board(2).firmware.modules
    assert not [name for name in modules if name.endswith(("wifi", "session", "station", "hmac", "secrets"))]


def test_the_work_of_a_host_ends_with_its_connection(site):
    world = site(*PAIR)
    world.run(3)
    socket, _, outgoing, _ = handshake(world)
    socket.sendall(outgoing.seal(HELLO))
    world.run(0.05)
    host = world.board(1).firmware.modules["psds_node.gateway.host"]
    assert host.leased
    socket.close()
    world.run(0.05)
    assert not host.leased
