"""Seeded rubbish into the firmware's two parsers. An exception there, or a broken chip rule, fails the test."""

import functools
from random import Random

import pytest

from hil_tests.trial import BACK_AFTER_REBOOT_S, BACK_S
from psds.connection import queries
from psds.connection.gateway import Gateway
from psds.connection.node_settings import DEFAULT_PAN
from psds.sim.clock import PS_PER_US
from psds_protocol import air, framing, messages
from psds_protocol.fields import MAX_N, VERSION, Record, round_record_bytes

_EDGES = (0, 0, 0, 1, 1, 2, 3, 16, 17, 0x7F, 0x80, 0xFF, 0xFF)


def edgy_bytes(random, count):
    return bytes(random.choice(_EDGES) if random.random() < 0.7 else random.getrandbits(8) for _ in range(count))


def mutated(random, whole):
    """Mostly of the right length, so that it gets past the first check."""
    data = bytearray(whole)
    match random.randrange(8):
        case 0:
            del data[random.randrange(1, len(data)) :]
        case 1:
            data += edgy_bytes(random, random.randrange(1, 120))
        case 2:
            data[random.randrange(len(data))] = random.getrandbits(8)
    return bytes(data)


def air_frame(random, sequence):
    kind = random.choice(list(air.BODIES))
    ends = {"destination": random.choice((1, 2, 2, air.BROADCAST)), "source": random.choice((1, 2, 9, air.BROADCAST))}
    header = air.Header.build({"sequence": sequence, "pan": DEFAULT_PAN, "kind": kind, **ends})
    if air.BODIES[kind] is Record:
        n = random.choice((1, 2, 2, MAX_N))
        body = bytes((n,)) + edgy_bytes(random, 28 + 5 * (n + 1))
    elif kind in ("round_request", "shared_request", "round_order", "group_order"):
        responders = random.choice(([], [2], [1, 2], [2, 2], [*range(9, 1, -1)], [*range(2, 11)]))
        listed = air.RoundOrder.responders.build(responders)
        body = edgy_bytes(random, 8 if kind.endswith("request") else 3) + listed
        if kind == "group_order":
            body += air.RoundOrder.responders.build(random.choice(([], [2], [9, 2], [2, 1], [*range(9, 0, -1)])))
    elif kind == "anchor_call":
        body = edgy_bytes(random, 3) + air.AnchorCall.known.build(random.choice(([], [2], [1, 9])))
    elif kind == "round_report":
        body = edgy_bytes(random, round_record_bytes(random.choice((1, 2))))
    elif kind in ("round_relay", "payload", "tag_report", "manage", "managed"):
        body = edgy_bytes(random, random.choice((2, 4, 67, 104, 114)))
    else:
        body = edgy_bytes(random, air.BODIES[kind].sizeof())
    return mutated(random, header + body)[:125]


def command(random):
    kind = random.choice(list(messages.COMMAND_BODIES))
    if kind == "load":
        size = random.randrange(messages.MAX_LOAD_BYTES + 3)
        body = random.choice((0, 5, 325, 800, 836, 837, 0xFFFF)).to_bytes(2, "little") + bytes((size,))
        body += edgy_bytes(random, size)
    elif kind.startswith("start") and random.random() < 0.7:
        plan = {"n": random.randint(0, 17), "links": random.choice((0, 1, 2, 256, 257)), "interval_us": 0}
        plan |= {"in_rounds": random.choice((0, 1, 2, 256, 257)), "extended": random.getrandbits(72)}
        body = messages.COMMAND_BODIES[kind].build(plan)
    elif kind == "manage":
        body = bytes((random.choice((1, 2)), 0, 9, 0, random.randrange(9))) + edgy_bytes(random, random.randrange(48))
    elif kind == "hello":
        body = edgy_bytes(random, random.randrange(2))
    else:
        body = edgy_bytes(random, messages.COMMAND_BODIES[kind].sizeof())
    return mutated(random, bytes((VERSION, messages.Command.encmapping[kind])) + random.randbytes(2) + body)


def identity(trial, address):
    """All that a node has stored, and all that it says of its settings."""
    trial.stop()
    with Gateway.open(f"{trial.port.port}&node={address}") as other:
        info = other.info
    assert info.counters["watchdog_resets"] == 0
    return dict(trial.world.board(address).files), info.address, info.pan, info.radio, info.pins


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_nothing_on_the_air_stops_a_node_or_changes_its_settings(simulate, seed, long):
    random = Random(seed)
    trial = simulate(distance=7.5, seed=seed)
    world, gateway = trial.world, trial.network.nodes.gateways[0]
    refresh = functools.partial(trial.network.loop.run, gateway, queries.refresh)
    before = identity(trial, 2), refresh().radio, dict(trial.port.board.files)
    heard = [0]
    world.air.tap = lambda sent: heard.append(sent.frame[2])  # to join the conversations under way

    def inject():
        world.air.inject(air_frame(random, heard[-1]), trial.port.board.chip)

    trial.start(rate_hz=30).row()
    time_ps = world.clock.now_ps
    for _ in range(10_000 if long else 500):
        time_ps += round(random.expovariate(1 / 3000) * PS_PER_US)
        world.clock.at(time_ps, inject)
    world.saboteur.quiet_from_ps = time_ps
    assert trial.endure().recovery_s <= BACK_S
    trial.stop()
    assert refresh().counters["watchdog_resets"] == 0
    assert (identity(trial, 2), gateway.info.radio, trial.port.board.files) == before
    assert gateway.info.counters["foreign_frames"] > 0


@pytest.mark.parametrize("board", ["makerfabs", "pico"])
@pytest.mark.parametrize("seed", [1, 2])
def test_nothing_on_the_serial_line_stops_a_node(simulate, board, seed, long):
    random = Random(seed)
    trial = simulate(distance=7.5, board=board, seed=seed)
    port, deframer, answers = trial.port, framing.Deframer(), 0
    for _ in range(10_000 if long else 1000):
        noise = edgy_bytes(random, random.randrange(300)).replace(b"\x03", b"~")  # Ctrl-C is meant to stop it
        port.write(noise if random.random() < 0.1 else framing.encode(command(random)))
        port.sleep(0.004)
        answers += len(deframer.feed(port.read(port.in_waiting)))
    port.sleep(BACK_AFTER_REBOOT_S)
    assert trial.start().endure().recovery_s <= BACK_AFTER_REBOOT_S
    assert trial.counters()["watchdog_resets"] == 0
    assert answers > 20
