"""What a node tells `psds doctor` about itself: versions, warnings and raw registers."""

from contextlib import contextmanager

import pytest

from hil_tests.scenes import node, scene_file, url
from psds.connection import self_test
from psds.connection.gateway import Gateway
from psds_protocol.messages import Warnings


@contextmanager
def asking(**parameters):
    with Gateway.open(url(**parameters)) as gateway:
        yield gateway, lambda kind, **body: gateway.ask(gateway.connection, kind, **body)


@pytest.mark.parametrize(("chip", "device_id"), [("dw1000", 0xDECA0130), ("dw3000", 0xDECA0302)])
def test_a_healthy_node_gives_its_version_and_every_register(chip, device_id):
    with asking(chip=chip) as (gateway, asker):
        modules = gateway.port.board.firmware.modules
        assert "psds_node.gateway.self_test" not in modules
        found = self_test.read_self_test(asker)
        registers = {each.name: int.from_bytes(each.data, "little") for each in self_test.read_registers(asker, chip)}
    assert (found.warnings, found.machine) == ({}, "Generic ESP32 module with ESP32")
    assert found.firmware_version == "0.3.0"
    assert len(registers) == len(self_test._REGISTERS[chip])
    assert (registers["DEV_ID"], registers["PANADR"]) == (device_id, 0x5053_0001)


def test_a_node_whose_radio_is_dead_still_answers(tmp_path):
    with asking(scene=scene_file(tmp_path, node(1, wiring={"powered": False}))) as (_, asker):
        assert self_test.read_self_test(asker).firmware_version
        assert self_test.read_registers(asker, "dw1000") == []


def test_every_warning_has_a_sentence():
    assert self_test.WARNINGS.keys() == Warnings.flags.keys()
