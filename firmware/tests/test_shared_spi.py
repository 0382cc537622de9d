"""The radio beside another device on its SPI bus, and beside a program that changes the processor's clocks."""

import pytest

from firmware.tests.programs import running, variables, world_of
from hil_tests.scenes import node

HEAD = """
import machine
from psds_node.board import spi as port
from psds_node.radio import recovery
found, kept = [], []

def reset_radio():
    recovery.restart()
    port.release()

def use_radio():
    found.extend([node.range(2), *node.range_all([2])])
    node.serve(2)

"""
PORTS = {"pico": "spi = machine.SPI(0)", "makerfabs": "spi = machine.SPI(2)"}


def outcome(folder, program, **keys):
    tag = running(folder, 1, 0.0, f"{HEAD}{PORTS[keys['board']]}\n{program}\ndone = True", **keys)
    with world_of(folder, tag, node(2, 5.0, chip=keys.get("chip", "dw1000"))) as world:
        world.run(0.01)
        world.run(3, until=lambda: "done" in variables(world, 1))
        names = variables(world, 1)
        assert [each.distance_mm for each in names["found"]] == pytest.approx([5000] * len(names["found"]), abs=150)
        return names


@pytest.mark.parametrize(
    ("board", "chip", "settings"),
    [
        ("pico", "dw1000", "baudrate=40_000_000"),
        ("pico", "dw3000", "baudrate=12_000_000, polarity=1, phase=1"),
        ("makerfabs", "dw1000", "baudrate=400_000, phase=1"),
        ("makerfabs", "dw3000", "baudrate=80_000_000, bits=16"),
    ],
)
def test_another_device_keeps_its_settings_and_the_radio_works(tmp_path, board, chip, settings):
    program = f"""
spi.init({settings})
wanted = repr(spi)
for action in (use_radio, lambda: node.sleep(5), use_radio, lambda: node.send(2, b"x"), reset_radio, use_radio):
    spi.write(b"1234")
    action()
    kept.append(repr(spi) == wanted)
"""
    names = outcome(tmp_path, program, board=board, chip=chip)
    assert (len(names["found"]), names["kept"], names["port"].shared) == (6, [True] * 6, True)


@pytest.mark.parametrize("change", ["machine.lightsleep(50)", "machine.freq(125_000_000, 125_000_000)"])
def test_a_change_of_the_peripheral_clock_costs_no_range(tmp_path, change):
    names = outcome(tmp_path, f"use_radio()\n{change}\nuse_radio()\nuse_radio()\nuse_radio()", board="pico")
    assert (len(names["found"]), names["port"].shared) == (8, False)
