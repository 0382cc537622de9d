from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psds_protocol.framing import MAX_MESSAGE_BYTES, Deframer, encode

quick = settings(max_examples=60, derandomize=True, database=None, deadline=None)
a_message = st.binary(min_size=1, max_size=MAX_MESSAGE_BYTES)


def test_the_checksum_is_crc_16_ccitt_false():
    assert encode(b"123456789") == b"~123456789\x29\xb1~"  # the catalogue's check value


@quick
@given(st.lists(a_message, max_size=4), st.integers(1, 40))
def test_messages_come_through_however_the_stream_is_cut(sent, size):
    wire, deframer = b"".join(map(encode, sent)), Deframer()
    assert [each for at in range(0, len(wire), size) for each in deframer.feed(wire[at : at + size])] == sent
    assert deframer.discarded_bytes == 0


def test_no_control_character_reaches_the_repl():
    wire = encode(bytes(range(256)))
    assert min(wire) >= 0x20
    assert 0x7F not in wire
    assert wire.count(b"~") == 2


@quick
@given(st.binary(max_size=700), a_message)
def test_the_message_after_any_rubbish_is_found(rubbish, message):
    assert Deframer().feed(rubbish + encode(message))[-1] == message


def test_no_flipped_bit_or_lost_byte_gives_a_wrong_message():
    message = Random(1).randbytes(60)
    wire = encode(message)
    for at in range(1, len(wire) - 1):
        for middle in (b"", *(bytes((wire[at] ^ 1 << bit,)) for bit in range(8))):
            assert Deframer().feed(wire[:at] + middle + wire[at + 1 :] + encode(b"next")) == [b"next"]


def test_text_between_messages_is_counted_and_kept():
    deframer = Deframer()
    assert deframer.feed(b"boot\r\n" + encode(b"one") + b"Traceback\r\n>>> ") == [b"one"]
    assert deframer.discarded_bytes == 6
    assert deframer.text == b"Traceback\r\n>>> "


@pytest.mark.parametrize("flood", [b"x" * 1000, b"x~" * 500, b"}" * 1000])
def test_a_flood_takes_no_more_memory(flood):
    deframer = Deframer()
    for _ in range(20):
        assert deframer.feed(flood) == []
    assert len(deframer.text) < 3000


def test_a_message_over_the_limit_is_dropped():
    assert Deframer().feed(encode(bytes(MAX_MESSAGE_BYTES + 1))) == []
