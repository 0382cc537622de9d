from psds.files import pcap


def test_the_header_names_802_15_4_with_its_checksum():
    assert pcap.HEADER.hex() == "d4c3b2a1" + "02000400" + "00" * 8 + "7f000000" + "c3000000"


def test_a_packet_has_its_time_and_both_lengths():
    assert pcap.packet(258.000003, b"abc") == bytes.fromhex("02010000 03000000 03000000 03000000") + b"abc"


def test_microseconds_carry_into_seconds():
    assert pcap.packet(1.9999999, b"")[:8] == bytes.fromhex("02000000 00000000")
