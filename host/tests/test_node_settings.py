import pytest

from psds.connection.node_settings import NodeSettings, Pins
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings


def test_settings_survive_the_file():
    settings = NodeSettings(0, 1, "custom", Pins(1, 10, 11, 12, 13, rst=0), RadioSettings(2, 16, 110, 2048))
    assert NodeSettings.from_json(settings.to_json()) == settings


def test_a_released_file_is_written_back_unchanged_until_a_new_key_is_needed():
    released = (
        '{"version": 1, "address": 7, "pan": 20563, "board": "auto", "pins": null, '
        '"radio": {"channel": 5, "prf_mhz": 64, "data_rate_kbps": 6800, "preamble_symbols": 128}}'
    )
    assert NodeSettings.from_json(released).to_json() == released
    newer = released[:-1] + ', "tx_power_db": -3.5, "delays_ticks": {"2": -4, "default": 9}}'
    assert NodeSettings(7, tx_power_db=-3.5, delays_ticks={"2": -4, "default": 9}).to_json() == newer
    assert NodeSettings.from_json(newer).to_json() == newer


@pytest.mark.parametrize(
    "text",
    [
        b"",
        b"\xff\xfe\x00",
        b"[]",
        b'{"version": "1"}',
        b'{"version": 1, "pins": {"sck": 2}}',
        b'{"version": 1, "radio": 5}',
        b'{"version": 1, "radio": {"channel": 6}}',
        b'{"version": 1, "address": true}',
        b'{"version": 1, "address": 65535}',
        b'{"version": 1, "board": "custom"}',
        b'{"version": 1, "tx_power_db": 0.3}',
        b'{"version": 1, "delays_ticks": [1]}',
        b'{"version": 1, "delays_ticks": {"02": 1}}',
        b'{"version": 1, "delays_ticks": {"2": 1.5}}',
    ],
)
def test_a_damaged_file_says_how_to_start_afresh(text):
    with pytest.raises(PsdsError, match=r"psds\.json is damaged.*`reset_settings`"):
        NodeSettings.from_json(text)


def test_a_newer_file_is_refused():
    with pytest.raises(PsdsError, match="is version 2"):
        NodeSettings.from_json('{"version": 2, "address": "a new form"}')


def test_pins_as_people_type_them():
    pins = Pins.parse(" SPI=0, sck = 18,MOSI=19,miso=16,cs=17,irq=none,")
    assert pins == Pins(0, 18, 19, 16, 17)
    assert Pins.parse(str(pins)) == pins


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("spi=0,sck=18", "lack mosi, miso, cs"),
        ("spi=0,clk=18", "Cannot read 'clk=18'"),
        ("spi=0,sck=-1", "Cannot read"),
        ("spi=0,sck=18,mosi=19,miso=16,cs=none", "cs=None"),
        ("spi=0,sck=18,mosi=19,miso=16,cs=16", "miso and cs are both on pin 16"),
    ],
)
def test_bad_pins(text, words):
    with pytest.raises(PsdsError, match=words):
        Pins.parse(text)
