"""The board reads the settings file that the host writes."""

import pytest

from firmware.tests.boards import unwired
from psds.connection.node_settings import FILE_NAME, NodeSettings, Pins
from psds.core.radio import RadioSettings

VERSION_1 = (
    '{"version": 1, "address": 7, "pan": 20563, "board": "pico", "pins": null,'
    ' "radio": {"channel": 2, "prf_mhz": 16, "data_rate_kbps": 850, "preamble_symbols": 256}}'
)


def read(text, platform="rp2", machine="Raspberry Pi Pico with RP2040"):
    return unwired("board.settings", platform, machine, {} if text is None else {FILE_NAME: text}).Settings()


def addresses_with(settings, chip_ids):
    identity = unwired("board.identity")
    identity.use_settings(settings)
    return {identity.use_chip_id(each) or identity.address for each in chip_ids}


def test_a_version_1_file():
    settings = read(VERSION_1)
    assert (settings.valid, settings.address, settings.pan) == (True, 7, 0x5053)
    assert (settings.channel, settings.prf_mhz, settings.data_rate_kbps, settings.preamble_symbols) == (2, 16, 850, 256)
    assert NodeSettings.from_json(VERSION_1) == NodeSettings(7, board="pico", radio=RadioSettings(2, 16, 850, 256))


def test_the_users_own_pins():
    text = NodeSettings(0, board="custom", pins=Pins(1, 10, 11, 12, 13)).to_json()
    pins = {"spi": 1, "sck": 10, "mosi": 11, "miso": 12, "cs": 13, "irq": None, "rst": None}
    assert read(text).wirings == [("custom", pins)]
    assert addresses_with(read(text), [123]) == {0}


def test_with_no_address_neighbouring_chips_get_their_own():
    addresses = addresses_with(read(None), range(0x0A1B2C3D_10000000, 0x0A1B2C3D_10000000 + 5000))
    assert len(addresses) == 5000
    assert max(addresses) <= 0xFFFD


@pytest.mark.parametrize(
    ("machine", "chip_selects"),
    [("Generic ESP32 module with ESP32", [4, 21]), ("Generic ESP32S3 module with ESP32S3", [])],
)
def test_makerfabs_pins_are_tried_on_a_classic_esp32_alone(machine, chip_selects):
    assert [pins["cs"] for _, pins in read(None, "esp32", machine).wirings] == chip_selects


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        VERSION_1[:40],
        *(
            VERSION_1.replace(good, bad)
            for good, bad in [
                ('"version": 1', '"version": 2'),
                ("7", "65535"),
                ("7", '"7"'),
                ("pico", "x"),
                ('"channel": 2', '"channel": 6'),
                ('"channel": 2', '"channel": 2.0'),
                ('"prf_mhz": 16', '"prf_mhz": 32'),
                ("850", "100"),
                ("256", "100"),
                ('"pins": null', '"tx_power_db": "high"'),
                ('"pins": null', '"delays_ticks": [1]'),
            ]
        ),
    ],
)
def test_a_file_that_cannot_be_understood_keeps_the_radio_off(text):
    assert not read(text).valid
