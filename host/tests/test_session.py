"""The authenticated stream, the key's file, and the tcp:// port on a real loopback socket."""

import hashlib
import hmac
import socket
import stat
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil_tests.micropython.interpreter import COMMAND, needs_micropython
from psds.connection import ports, site_key
from psds.connection.protocol_tcp import parse_url
from psds.core.errors import PsdsError
from psds.core.firmware_files import firmware_root
from psds_protocol import session
from psds_protocol.session import TO_GATEWAY, TO_HOST, Direction, ForgedError

KEY = bytes(range(32))
QUICK = settings(max_examples=100, derandomize=True, deadline=None, database=None)
# RFC 4231, test cases 1 to 4, 6 and 7: key, data, HMAC-SHA-256
VECTORS = [
    (b"\x0b" * 20, b"Hi There", "b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7"),
    (b"Jefe", b"what do ya want for nothing?", "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"),
    (b"\xaa" * 20, b"\xdd" * 50, "773ea91e36800e46854db8ebd09181a72959098b3ef8c122d9635514ced565fe"),
    (bytes(range(1, 26)), b"\xcd" * 50, "82558a389a443c0ea4cc819899f2083a85f0faa3e578f8077a2e3ff46729665b"),
    (
        b"\xaa" * 131,
        b"Test Using Larger Than Block-Size Key - Hash Key First",
        "60e431591ee0b67f0d8a26aacbf5b77f8e0bc6213728c5140546040f0ee37f54",
    ),
    (
        b"\xaa" * 131,
        b"This is a test using a larger than block-size key and a larger than block-size data. "
        b"The key needs to be hashed before being used by the HMAC algorithm.",
        "9b09ffa71b942fcb27635fbcd5b0e944bfdc63644f0713938a7f51535c3a35e2",
    ),
]


@pytest.fixture(autouse=True)
def no_keys_of_the_user(tmp_path, monkeypatch):
    monkeypatch.setenv("PSDS_CONFIG_DIR", str(tmp_path / "config"))
    monkeypatch.delenv("PSDS_KEY", raising=False)
    monkeypatch.setattr(site_key, "named", None)


def direction(label=TO_HOST, key=KEY, nonce=bytes(16)):
    return Direction(key, label, bytes(16), nonce)


def test_the_hosts_hmac_gives_the_published_vectors():
    assert [hmac.digest(key, data, "sha256").hex() for key, data, _ in VECTORS] == [each[2] for each in VECTORS]


@needs_micropython
def test_the_boards_hmac_gives_them_on_the_real_interpreter():
    source = (firmware_root() / "psds_node/board/hmac.py").read_text()
    source += f"\nfor key, data, _ in {VECTORS!r}: print(Hmac(key).digest(data[:5], memoryview(data)[5:]).hex())"
    done = subprocess.run([*COMMAND, "-c", source], capture_output=True, text=True, timeout=60, check=True)
    assert done.stdout.split() == [each[2] for each in VECTORS]


def test_a_record_is_as_documented():
    key = hmac.new(KEY, b"psds to host" + bytes(32), hashlib.sha256).digest()
    sealer = direction()
    sealer.seal(b"")
    assert sealer.seal(b"abc") == b"\x03\x00abc" + hmac.new(key, b"\x01" + bytes(7) + b"abc", "sha256").digest()[:16]


@QUICK
@given(st.lists(st.binary(max_size=600), max_size=4), st.integers(1, 300))
def test_any_bytes_get_through_in_any_pieces(messages, piece):
    sealer, opener = direction(TO_GATEWAY), direction(TO_GATEWAY)
    wire = b"".join(map(sealer.seal, messages))
    got = [payload for at in range(0, len(wire), piece) for payload in opener.open(wire[at : at + piece])]
    assert b"".join(got) == b"".join(messages)


@QUICK
@given(st.binary(max_size=40), st.integers(0), st.integers(1, 255))
def test_no_changed_record_is_opened(payload, at, flip):
    wire = bytearray(direction().seal(payload))
    wire[at % len(wire)] ^= flip
    with pytest.raises(ForgedError):
        next(direction().open(wire + bytes(session.MAX_TO_HOST_BYTES + 20)))


@pytest.mark.parametrize("other", [{"label": TO_GATEWAY}, {"key": bytes(32)}, {"nonce": b"\x01" * 16}])
def test_a_record_of_another_direction_key_or_session_is_refused(other):
    with pytest.raises(ForgedError):
        next(direction().open(direction(**other).seal(b"x")))


def test_a_new_key_is_private_random_and_never_replaces_a_file(tmp_path):
    keys = [site_key.make_key(tmp_path / name) for name in "ab"]
    assert site_key.read_key(tmp_path / "a") == keys[0] != keys[1]
    assert sys.platform == "win32" or stat.S_IMODE((tmp_path / "a").stat().st_mode) == 0o600
    with pytest.raises(PsdsError, match="Cannot make"):
        site_key.make_key(tmp_path / "a")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_survives_windows_editors(tmp_path, encoding):
    (tmp_path / "k").write_bytes(site_key.to_text(KEY).replace("\n", "\r\n").encode(encoding))
    assert site_key.read_key(tmp_path / "k") == KEY


@pytest.mark.parametrize(
    "text", ["", KEY.hex(), f"psds-key 1 {KEY.hex()[:-2]}", f"psds-key 1 {KEY.hex()} x", f"psds-key 2 {KEY.hex()}"]
)
def test_a_bad_key_is_refused_without_being_shown(tmp_path, text):
    (tmp_path / "k").write_text(text)
    with pytest.raises(PsdsError) as refusal:
        site_key.read_key(tmp_path / "k")
    assert KEY.hex()[:16] not in str(refusal.value)


@QUICK
@given(st.text("a1.:/?=&@[]%#key-", max_size=20))
def test_any_address_is_read_or_refused(text):
    with suppress(PsdsError):
        address = parse_url(f"tcp://{text}")
        assert address.host
        assert 0 < address.port < 65_536


def test_addresses():
    assert parse_url("tcp://Hall-2.local") == ("hall-2.local", 5053, None)
    assert parse_url("tcp://[::1]:99/?key=a%20b")[:2] == ("::1", 99)
    with pytest.raises(PsdsError) as refusal:
        parse_url("tcp://me:secret@host")
    assert "secret" not in str(refusal.value)


@contextmanager
def echoing_gateway(greeting=None, key=KEY):
    """It shows the id of KEY, whatever key it has."""

    def serve():
        with suppress(OSError, ForgedError), listener.accept()[0] as client:
            fields = {"version": 1, "key_id": session.key_id(KEY), "nonce": bytes(16)}
            client.sendall(greeting or session.Greeting.build(fields))
            nonce = client.recv(16)
            incoming, outgoing = direction(TO_GATEWAY, KEY, nonce), direction(TO_HOST, key, nonce)
            while data := client.recv(999):
                client.sendall(b"".join(outgoing.seal(each or b"\0") for each in incoming.open(data)))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(10)
        (thread := threading.Thread(target=serve)).start()
        yield f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        thread.join()


@pytest.mark.parametrize("way", ["url", "environment", "remembered"])
def test_the_port_finds_the_key(tmp_path, monkeypatch, way):
    (path := tmp_path / "site.key").write_text(site_key.to_text(KEY))
    if way == "environment":
        monkeypatch.setenv("PSDS_KEY", str(path))
    for each in (tmp_path / "gone.key", path) if way == "remembered" else ():
        site_key.remember(each)
    with echoing_gateway() as url, ports.open_port(url + f"?key={path}" * (way == "url"), 5) as port:
        port.write(bytes(range(256)) * 2)
        assert port.read(512) == bytes(range(256)) * 2


@pytest.mark.parametrize(
    ("ours", "gateway", "cause"),
    [
        (None, {}, "needs the site's key"),
        (bytes(32), {}, "has another key"),
        (KEY, {"key": bytes(32)}, "does not have the site's key"),
        (KEY, {"greeting": b"SSH-2.0-something else entirely\r\n"}, "is not a psds gateway"),
        (KEY, {"greeting": b"PSDS\x02" + bytes(20)}, "newer firmware"),
    ],
)
def test_the_port_says_why_it_cannot_open(tmp_path, monkeypatch, ours, gateway, cause):
    if ours:
        (tmp_path / "k").write_text(site_key.to_text(ours))
        monkeypatch.setenv("PSDS_KEY", str(tmp_path / "k"))
    with echoing_gateway(**gateway) as url, pytest.raises(PsdsError, match=cause):
        ports.open_port(url, 5)


@pytest.mark.parametrize("use", [site_key.read_key, site_key.make_key])
@pytest.mark.parametrize("name", [KEY.hex(), site_key.to_text(KEY).strip()])
def test_a_key_in_place_of_its_file_is_not_shown_or_made_a_file(tmp_path, use, name):
    with pytest.raises(PsdsError, match="a key itself") as raised:
        use(tmp_path / name)
    assert KEY.hex() not in str(raised.value)
    assert not (tmp_path / name).exists()
