"""The firmware's side of the protocol against `construct`'s."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psds
from firmware.tests.boards import unwired
from psds.connection.ports import open_port
from psds.core.firmware_files import firmware_root
from psds_protocol import air, fields, framing, generate, messages

seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)
u8, u16, u40 = st.integers(0, 255), st.integers(0, 65535), st.integers(0, 2**40 - 1)
# Rich in the bytes that need escaping.
payloads = st.lists(u8 | st.sampled_from([0x7D, 0x7E, 0x03, 0x5E]), max_size=320).map(bytes)


def test_the_generated_layout_is_fresh():
    assert (firmware_root() / "psds_node" / "layout.py").read_text() == generate.layout_source(), "run `make layouts`"
    assert "\nMAX_N = const(16)\n" in generate.layout_source()
    assert "\nSIGNAL_N_AT = const(12)\n" in generate.layout_source()


@seeded
@given(bodies=st.lists(payloads, min_size=1, max_size=3), platform=st.sampled_from(["rp2", "esp32"]))
def test_the_host_reads_what_the_firmware_sends(bodies, platform):
    wire = bytearray()
    link = unwired("gateway.cable", platform, written=wire)
    for body in bodies:
        link.body[: len(body)] = body
        link.send(messages.Reply.encmapping["sniffed"], len(body))
    heard = framing.Deframer().feed(bytes(wire))
    assert [message[messages.ReplyHeader.sizeof() :] for message in heard] == bodies
    headers = [messages.ReplyHeader.parse(message) for message in heard]
    assert [(each.kind, each.sequence, each.time_us) for each in headers] == [
        ("sniffed", 1 + index, 0x2ABCDEF1) for index in range(len(bodies))
    ]
    assert len({each.boot for each in headers}) == 1


@pytest.mark.parametrize("size", [0, *range(280, 292), 600, 990])
def test_a_message_may_be_encoded_ahead(size):
    wire, body = bytearray(), bytes(range(100, 200)) * 10
    link = unwired("gateway.cable", written=wire)
    message = link.new_message(size)
    message[messages.ReplyHeader.sizeof() : -2] = body[:size]
    link.begin(message, 0x87, size)
    link.encode_ahead(link.ticks_us() + 600)
    assert not wire
    link.flush()
    assert [each[messages.ReplyHeader.sizeof() :] for each in framing.Deframer().feed(bytes(wire))] == [body[:size]]


def test_the_longest_message_may_be_all_escapes():
    wire = bytearray()
    link = unwired("gateway.cable", written=wire)
    size = framing.MAX_MESSAGE_BYTES - messages.ReplyHeader.sizeof()
    message = link.new_message(size)
    message[messages.ReplyHeader.sizeof() : -2] = b"\x7e" * size
    link.begin(message, 0x83, size)
    link.flush()
    assert framing.Deframer().feed(bytes(wire))[0].endswith(b"\x7e" * size)


@seeded
@given(sequence=u16, offset=u16, data=payloads, junk=st.binary(max_size=80))
def test_the_firmware_reads_what_the_host_sends(sequence, offset, data, junk):
    body = {"offset": offset, "data": data[: messages.MAX_LOAD_BYTES]}
    message = messages.ToNode.build({"kind": "load", "sequence": sequence, "body": body})
    link = unwired("gateway.cable", waiting=junk + framing.encode(message))
    length = link.read_command() or link.read_command()
    assert bytes(link.command[:length]) == message


@seeded
@given(ours=u16, theirs=u16, pan=u16, sequence=u8, flipped=st.integers(0, air.Header.sizeof() * 8 - 9))
def test_a_frame_is_ours_only_if_its_whole_header_fits(ours, theirs, pan, sequence, flipped):
    frames = unwired("ranging.frames")
    pong = {"kind": "pong", "body": {"chip_id": 1, "turnaround_us": 2}, "pan": pan, "sequence": sequence}
    frames.outgoing[:21] = air.Frame.build(pong | {"source": ours, "destination": theirs})
    frames.incoming[:21] = air.Frame.build(pong | {"source": theirs, "destination": ours})
    assert frames.kind_from(False) == air.Kind.encmapping["pong"]
    frames.incoming[flipped // 8] ^= 1 << flipped % 8
    assert frames.kind_from(False) == 0


@seeded
@given(stamp=u40 | st.integers(2**40 - 2**26, 2**40 - 1), steps=st.integers(-64, 2**28))
def test_radio_time_wraps_as_integers_would(stamp, steps):
    stamps = unwired("radio.stamps")
    earlier, later = fields.Stamp.build(stamp), bytearray(4)
    stamps.advance(later, earlier, 0, steps)
    assert fields.Stamp.parse(b"\0" + later) == ((stamp + 256) // 512 * 512 + steps * 256) % 2**40
    if steps > 256:
        assert abs(stamps.elapsed_uus(later, earlier, 0) - steps / 256) <= 1.01


@pytest.mark.parametrize("n", range(1, fields.MAX_N + 1))
def test_every_frame_on_the_air_is_one_that_construct_would_build(n):
    port = open_port("sim://?distance=3,5&realtime=0", 0.01)
    sent = []
    port.world.air.tap = sent.append
    with psds.connect(port) as network:
        (exchange,) = network.exchanges(links=[(2, 3)], n=n, count=1)
    assert max(len(each.frame) for each in sent) <= 127
    frames = [air.Frame.parse(each.frame[: -air.FCS_BYTES]) for each in sent]
    assert [air.Frame.build(frame) for frame in frames] == [each.frame[: -air.FCS_BYTES] for each in sent]

    start = [frame.kind for frame in frames].index("order") + 1
    half = ["request"] * n + ["ack"]
    assert [frame.kind for frame in frames[start:]][: 2 * n + 5] == [*half, *half, "report", "relay_own", "relay_peer"]
    signals = frames[start : start + 2 * n + 2]
    assert [(frame.source, frame.body.position) for frame in signals] == list(
        zip([2] * n + [3] * (n + 1) + [2], range(2 * n + 2), strict=True)
    )
    # A Record has two send stamps, and the host works out the rest; they must be the ones that the chip gave.
    chip_stamps = [(each.raw_stamp + 16436) % 2**40 for each in sent[start : start + 2 * n + 2]]
    assert [frame.tx_ticks for frame in exchange.frames] == chip_stamps
