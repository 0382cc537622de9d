"""sim:// URLs and scene files."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import serial

import psds
from psds.sim.board import FirmwareCrashError
from psds.sim.faults import KINDS, Fault
from psds.sim.scene import load_scene, scene_from_url
from psds.sim.transceiver.rules import Note

SCENE = """\
version = 1
seed\u00a0= 7  # Büro, ±2 cm
[radio]
channel = 2
[[node]]
address = 0x10
[[node]]
address = 2
position = [3, 4, 0]
path = [[3, 8, 0]]
speed_m_per_s = 2
wiring = { irq_connected = false }
[[fault]]
kind = "lose"
frame = "report"
at_s = 1.5
"""
NODE = "[[node]]\naddress = 1\n"
MANUAL = Path(__file__).parents[3] / "docs" / "reference" / "simulator.md"


@pytest.fixture
def load(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "scene.toml").write_bytes(text.encode(encoding))
        return load_scene(str(tmp_path / "scene.toml"))

    return from_text


def test_url_parameters():
    scene = scene_from_url("sim://?distance=3,7.5&ppm=+40,-40&loss=0.1&realtime=0&rate=110&counter=0x10&speed=0,2")
    assert [(node.address, node.position[0], node.ppm) for node in scene.nodes] == [
        (1, 0, 40),
        (2, 3, -40),
        (3, 7.5, None),
    ]
    assert (scene.loss, scene.realtime, scene.radio.preamble_symbols) == (0.1, False, 2048)
    assert scene.nodes[0].counter_start == 16
    assert scene.nodes[1].position_at(2.0) == pytest.approx((7, 0, 0))


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("sim://distance=3", "question mark"),
        ("sim://[", "question mark"),
        ("sim://?distnace=3", "no 'distnace'"),
        ("sim://?distance=-1", "distance cannot be"),
        ("sim://?distance=nan", "distance cannot be"),
        ("sim://?distance=", "distance cannot be"),
        ("sim://?distance=" + "1," * 100 + "1", "102 nodes"),
        ("sim://?distance=3&distance=4", "twice"),
        ("sim://?ppm=1,2,3", "3 values for 2 nodes"),
        ("sim://?seed=1.5", "whole number"),
        ("sim://?realtime=maybe", "true or false"),
        ("sim://?board=uno", "one of makerfabs"),
        ("sim://?chip=dw2000", "one of dw1000, dw3000"),
        ("sim://?channel=9", "DW1000 does not have channel 9"),
        ("sim://?chip=dw1000,dw3000&channel=2", "Use channel 5, which both chips have"),
        ("sim://?traffic=2-9", "two nodes"),
        ("sim://?node=9", "no node 9"),
        ("sim://?scene=room&distance=3", "already places"),
        ("sim://?scene=nowhere.toml", "Cannot read the scene"),
        ("sim://?scene=a%00b", "Cannot read the scene"),
    ],
)
def test_a_bad_url(url, cause):
    with pytest.raises(psds.PsdsError, match=cause):
        psds.connect(url)


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r"), ("cp1252", "\r\n")],
)
def test_a_scene_file(load, encoding, newline):
    scene = load(SCENE.replace("\n", newline), encoding)
    assert (scene.seed, scene.radio.channel, scene.nodes[0].address) == (7, 2, 16)
    assert scene.faults == (Fault("lose", at_s=1.5, frame="report"),)
    assert not scene.nodes[1].wiring.irq_connected
    assert [scene.nodes[1].position_at(time_s)[1] for time_s in (1, 2, 3.5, 4)] == [6, 8, 5, 4]


def test_a_url_overrides_its_scene():
    scene = scene_from_url("sim://?scene=room&bias=0&ppm=5")
    assert (len(scene.nodes), scene.bias, scene.nodes[0].ppm) == (12, 0, 5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "nothing in"),
        ("version = 1", "0 nodes"),
        ("version = 2\nnovelty = 1", "version 1 only"),
        ("version = '1'", "whole number"),
        (NODE + "[[fault]]\nat_s = 1", "has no kind"),
        ("[[node]\n", "not valid TOML"),
        ("seed = " + "9" * 5000, "not valid TOML"),
        ("#\n" * 2**19 + "#", "over 1 MiB"),
        ("node = 3", "list of tables"),
        ("[[node]]\nposition = [0, 0, 0]", "no address"),
        (NODE + "position = [1, 2]", r"\[x, y, z\]"),
        (NODE + "position = [1, 2, nan]", "coordinate cannot be"),
        (NODE + "ppm = '5'", "ppm cannot be"),
        (NODE + "colour = 1", "no 'colour'"),
        (NODE + "wiring = 1", "not a table"),
        (NODE + "main = 3", "file name in quotes"),
        (NODE + "main = 'gone.py'", "no program"),
        (NODE + "main = 'scene.toml'\nsoftware = 'none'", "not the firmware"),
        (NODE + "tx_power_db = 0.3", "steps of 0.5"),
        (NODE + "stored_delays_ticks = { two = 1 }", "decimal address"),
        (NODE + "ranges_with = [1]", "with itself"),
        (NODE + "[[fault]]\nkind = 'gremlin'", "no fault of kind"),
        (NODE + "[[fault]]\nkind = 'lose'\nnode = 5", "not in the scene"),
        (NODE + "[[fault]]\nkind = 'lose'\nframe = 'poll'", "no frame"),
        (NODE + "[[fault]]\nkind = 'lose'\nframe = 34", "no frame"),
        (NODE + "[[fault]]\nkind = 'near_miss'\nframe = 'report'", "request or an ack"),
        (NODE + "[[fault]]\nkind = 'fade'", "needs a duration_s"),
        (NODE + "[[fault]]\nkind = 'serial_loss'\nduration_s = 1\namount = 5", "at most 1"),
        (NODE + "[[fault]]\nkind = 'foreign'\nduration_s = 1\namount = 1e6", "at most 10000"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_scene(load, text, cause):
    with pytest.raises(psds.PsdsError, match=cause):
        load(text)


def test_the_manual_has_every_fault_and_its_example_loads(load):
    manual = MANUAL.read_text()
    assert [kind for kind in KINDS if f"`{kind}`" not in manual] == []
    assert load(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1]).faults


def test_a_seed_gives_the_same_run_and_another_seed_another():
    def run(seed):
        with psds.connect(f"sim://?distance=3,5&loss=0.1&realtime=0&seed={seed}") as network:
            attempts = list(network.exchanges(n=1, count=20))
            return [each[1:] for each in attempts], [each.time_s - network.started_s for each in attempts]

    first, again = run(5), run(5)
    assert first[0] == again[0] != run(6)[0]
    assert first[1] == pytest.approx(again[1], abs=1e-4)


def test_chip_ids_do_not_depend_on_the_seed():
    def ids(seed):
        with psds.connect(f"sim://?distance=3,5&realtime=0&seed={seed}") as network:
            return [each.chip_id for each in network.scan()]

    assert ids(1) == ids(2) == ["0A1B2C3D00010002", "0A1B2C3D00010003"]


def test_a_port_works_from_any_thread_even_after_the_first_has_ended():
    with ThreadPoolExecutor() as pool:
        network = pool.submit(psds.connect, "sim://?realtime=0").result()
    with network, ThreadPoolExecutor() as pool:
        assert [each.address for each in pool.submit(network.scan).result()] == [2]
        assert next(network.ranges(count=1)).distance_m == pytest.approx(5, abs=0.1)


def test_one_thread_writes_while_another_waits_to_read():
    with serial.serial_for_url("sim://", 115_200, timeout=20) as port, ThreadPoolExecutor() as pool:
        port.read(1)
        reading = pool.submit(port.read_until, b">>> ")
        port.write(b"\x03")
        assert reading.result().endswith(b">>> ")


def test_a_node_that_is_switched_on_late(tmp_path):
    (tmp_path / "late.toml").write_text(NODE + "[[node]]\naddress = 2\nposition = [3, 0, 0]\non_at_s = 5")
    with psds.connect(
        port := serial.serial_for_url(f"sim://?realtime=0&scene={tmp_path}/late.toml", 115_200)
    ) as network:
        assert network.scan() == []
        port.sleep(6)
        assert [each.address for each in network.scan()] == [2]


def test_a_script_that_closes_nothing_ends_in_silence():
    script = """if True:
        import gc, threading, psds
        gc.disable()
        dropped = psds.connect("sim://?realtime=0")
        dropped.itself = dropped
        del dropped
        collector = threading.Thread(target=gc.collect)
        collector.start()
        collector.join()
        rows = psds.connect("sim://?realtime=0").ranges()
        print(next(rows).status)
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr) == ("ok\n", "")


def test_pyserial_alone_opens_it():
    with serial.serial_for_url("sim://?realtime=0", 115_200, timeout=1.0) as port:
        assert port.read(3) == b"~\x01\x81"  # the node announces itself
        assert port.read(1000).endswith(b"~")
        assert 1.0 < port.monotonic() < 1.2


def test_the_raw_repl_refuses_code_and_the_node_starts_again():
    port = serial.serial_for_url("sim://?realtime=0", 115_200, timeout=3)
    port.read(1)
    for sent, answer in (
        (b"\x03", b">>> "),
        (b"\r\x01", b"raw REPL; CTRL-B to exit\r\n>"),
        (b"\x05A\x01", b"R\x00"),
        (b"print(1)\x04", b"runs no code but its firmware\r\n\x04>"),
    ):
        port.write(sent)
        assert port.read_until(answer).endswith(answer)
    with psds.connect(port) as network:
        assert next(network.ranges(count=1)).distance_m == pytest.approx(5, abs=0.1)


def test_a_note_about_our_driver_stops_the_simulation():
    port = serial.serial_for_url("sim://?realtime=0&late_lde=0,1", 115_200, timeout=1)
    assert [board.chip.late_lde for board in port.world.boards] == [False, True]
    port.board.chip.notes.append(Note("tuning", "AGC_TUNE1 is at its reset value"))
    with pytest.raises(FirmwareCrashError, match="AGC_TUNE1"):
        port.read(1)


def test_each_node_gets_the_chip_that_is_named():
    port = serial.serial_for_url("sim://?distance=1,2&chip=dw1000,DW3000&delay=0,5")
    chips = [(board.chip.MODEL, board.chip.antenna_delay_ticks) for board in port.world.boards]
    assert chips == [("DW1000", 16436), ("DW3000", 16390), ("DW1000", 16436)]
