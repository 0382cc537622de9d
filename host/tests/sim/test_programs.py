"""A user's own program on a simulated board, and the MicroPython that it finds there."""

import contextlib
import json
import subprocess
import sys

import pytest
import serial
from click.testing import CliRunner

from psds.cli import psds
from psds.core.errors import PsdsError
from psds.sim.testing import ProgramError, Simulation


@pytest.fixture
def scene(tmp_path):
    def write(program, keys="", **modules):
        for name, text in {"app": program, **modules}.items():
            (tmp_path / f"{name}.py").write_text(text)
        (tmp_path / "scene.toml").write_text(f"[[node]]\naddress = 1\nmain = 'app.py'\n{keys}\n")
        return tmp_path / "scene.toml"

    return write


@pytest.fixture
def start(scene):
    with contextlib.ExitStack() as stack:
        yield lambda *arguments, **modules: stack.enter_context(Simulation(scene(*arguments, **modules)))


def output(simulation, duration_s=0.1):
    simulation.run(duration_s)
    return simulation.printed(1)


def test_pins_and_printing_follow_simulated_time(start):
    program = "from machine import Pin\nimport utime\nled = Pin('LED', Pin.OUT)\n"
    program += "for i in range(3):\n  led.toggle()\n  print('pass', i)\n  utime.sleep(1)"
    simulation = start(program, "board = 'pico'")
    seen = [(output(simulation, step_s), simulation.pin(1, "LED")) for step_s in (0.5, 1)]
    assert seen == [("pass 0\n", 1), ("pass 0\npass 1\n", 0)]
    assert simulation.pin(1, 3) is None
    with pytest.raises(PsdsError, match="no pin 30"):
        simulation.pin(1, 30)
    with pytest.raises(PsdsError, match="no node 2"):
        simulation.printed(2)


def test_what_it_prints_reaches_the_serial_port_and_ctrl_c_stops_a_busy_loop(scene):
    path = scene("print('hello')\nwhile True:\n  pass")
    with serial.serial_for_url(f"sim://?realtime=0&scene={path}", 115_200, timeout=0.1) as port:
        assert port.read(100) == b"hello\r\n"
        port.write(b"\x03")
        assert port.read(200).endswith(b">>> ")


def test_a_program_that_catches_everything_still_loses_its_power(start):
    program = "import time\nprint('up')\nwhile True:\n  try:\n    time.sleep(1)\n  except:\n    pass"
    assert output(start(program, "[[fault]]\nkind = 'reboot'\nat_s = 1.5"), 3) == "up\nup\n"


def test_an_error_comes_with_the_users_own_traceback(start, scene):
    with pytest.raises(ProgramError) as failure:
        start("import helper\n\nhelper.light()", helper="import machine\ndef light():\n  machine.Pin(99)").run(1)
    places = [line.rpartition("/")[2] for line in str(failure.value).splitlines() if "File" in line]
    assert places == ['app.py", line 3, in <module>', 'helper.py", line 3, in light']
    assert str(failure.value).endswith("ValueError: invalid pin")

    result = CliRunner().invoke(psds, ["range", "--port", f"sim://?realtime=0&scene={scene('import neopixel')}"])
    assert result.exit_code == 1
    assert 'app.py", line 1' in result.stderr
    assert "stand-in" in result.stderr


def test_a_syntax_error_is_reported_before_anything_runs(start):
    with pytest.raises(PsdsError, match=r"syntax error in .*app\.py, line 2"):
        start("x = 1\nif x\n")


def test_the_scene_stores_power_and_delays_as_flash_would(start):
    keys = "tx_power_db = -3\nstored_delays_ticks = { 2 = 16, default = -1 }"
    stored = json.loads(output(start("print(open('psds.json').read())", keys)))
    assert (stored["tx_power_db"], stored["delays_ticks"]) == (-3, {"2": 16, "default": -1})


def test_deep_sleep_restarts_the_program_and_keeps_its_files(start):
    program = "import machine\nwith open('log', 'a') as f:\n  print(machine.reset_cause(), end='', file=f)\n"
    program += "print(open('log').read())\nmachine.deepsleep(1000)"
    assert output(start(program), 4.5) == "1\n14\n144\n"


@pytest.mark.parametrize(
    ("board", "start_at", "size", "behind"),
    [
        ("makerfabs", 4, 5, [0, 0, 0, 7]),
        ("makerfabs", 4, 3, [7] * 4),
        ("makerfabs", 5, 5, [7] * 4),
        ("pico", 4, 5, [7] * 4),
    ],
)
def test_an_esp32_fills_a_read_with_zeros_up_to_the_next_word(start, board, start_at, size, behind):
    program = f"""from machine import Pin, SPI
spi = SPI(1, baudrate=2000000, polarity=0, phase=0, sck=Pin(5), mosi=Pin(12), miso=Pin(13))
buffer = bytearray([7] * 16)
spi.readinto(memoryview(buffer)[{start_at}:{start_at + size}])
print(list(buffer[{start_at + size}:][:4]))
"""
    assert output(start(program, f"board = '{board}'")) == f"{behind}\n"


@pytest.mark.parametrize(("clock_bit", "baud", "sound"), [(0, 230_400, True), (0, 460_800, False), (1, 921_600, True)])
def test_an_esp32s_uart_needs_its_fast_clock_for_high_rates(scene, clock_bit, baud, sound):
    program = f"""import machine, sys
machine.mem32[0x3FF40020] |= {clock_bit} << 27
machine.UART(0, baudrate={baud}, timeout_char=1)
sys.stdout.buffer.write(bytes(3000))
"""
    with serial.serial_for_url(f"sim://?realtime=0&scene={scene(program)}", baud, timeout=1) as port:
        assert (port.read(3000) == bytes(3000)) == sound


def test_a_faster_clock_shortens_the_work(start):
    program = """import gc, machine, time
for hz in (160_000_000, 240_000_000):
    machine.freq(hz)
    start = time.ticks_us()
    gc.collect()
    print(time.ticks_diff(time.ticks_us(), start))
"""
    slow_us, fast_us = map(int, output(start(program)).split())
    assert slow_us / fast_us == pytest.approx(1.5, rel=0.01)


@pytest.mark.parametrize(("board", "slept_us"), [("pico", 1200), ("makerfabs", 2000)])
def test_a_picos_sleep_ends_on_a_whole_millisecond(start, board, slept_us):
    program = "from time import *\nsleep_us(800)\nstart = ticks_us()\nsleep_ms(2)\nprint(ticks_us() - start)"
    assert int(output(start(program, f"board = '{board}'"))) == pytest.approx(slept_us, abs=20)


def test_a_pico_cannot_sleep_lightly_for_over_71_minutes(start):
    with pytest.raises(ProgramError, match="sleep too long"):
        start("import machine\nmachine.lightsleep(72 * 60_000)", "board = 'pico'").run(1)


def test_urandom_differs_from_start_to_start_whatever_the_seed(start):
    program = "import machine, os, random\nrandom.seed(1)\nprint(os.urandom(4).hex())\nmachine.reset()"
    assert len(set(output(start(program), 2).split())) == 3


@pytest.mark.parametrize(("board", "adc_pin"), [("pico", 26), ("makerfabs", 35)])
def test_a_test_sets_the_inputs_and_reads_the_outputs(start, board, adc_pin):
    program = f"""import time
from machine import ADC, I2C, PWM, UART, Pin
button, knob, motor = Pin(5, Pin.IN, Pin.PULL_UP), ADC(Pin({adc_pin})), PWM(Pin(14), freq=1000, duty_u16=0)
bus, port = I2C(0, scl=Pin(1), sda=Pin(0)), UART(1, baudrate=57600)
button.irq(lambda pin: port.write(bus.readfrom_mem(0x68, 0x75, 1)), Pin.IRQ_FALLING)
bus.writeto_mem(0x68, 0x10, b"on")
while True:
    motor.duty_u16(0 if button() else knob.read_u16())
    time.sleep_ms(10)
"""
    simulation = start(program, f"board = '{board}'")
    sensor = simulation.i2c(1, 0x68)
    sensor[0x75] = ord("!")
    simulation.set_voltage(1, adc_pin, 0.825)
    seen = []
    for level in (1, 0, 0, 1):
        simulation.set_pin(1, 5, level)
        simulation.run(0.05)
        seen.append((round(simulation.duty(1, 14), 3), simulation.uart(1)))
    assert seen == [(0, b""), (0.25, b"!"), (0.25, b"!"), (0, b"!")]
    assert (sensor[0x10:0x12], simulation.duty(1, 13)) == (b"on", None)


def test_a_timer_calls_back_during_a_sleep_until_it_is_stopped(start):
    program = """import time
from machine import Timer
timer = Timer(0, period=100, callback=lambda _: print(time.ticks_ms() // 100, end=" "))
time.sleep(0.35)
timer.deinit()
Timer(1, mode=Timer.ONE_SHOT, period=200, callback=lambda _: print("once"))
time.sleep(5)
"""
    assert output(start(program), 1) == "1 2 3 once\n"


def test_a_stand_in_replaces_what_it_defines_and_keeps_the_rest(start):
    program = "from machine import PWM, Pin\nimport psds_node\nprint(PWM(Pin(2)), psds_node.Node())"
    assert output(start(program, machine="PWM = lambda pin: 'mine'", psds_node="Node = int")) == "mine 0\n"


def test_a_fault_or_a_move_that_makes_no_sense_is_refused(start):
    simulation = start("pass")
    with pytest.raises(PsdsError, match="needs a duration_s"):
        simulation.inject("fade", node=1)
    with pytest.raises(PsdsError, match="A velocity cannot be"):
        simulation.move(1, velocity_m_s=(1, 0))


def test_the_pytest_plugin_shows_the_boards_output_and_costs_nothing_unused(scene, tmp_path):
    scene("print('left wheel stuck')")
    (tmp_path / "test_app.py").write_text("""import sys
def test_unused():
    assert [name for name in sys.modules if name.startswith("psds.")] == ["psds.pytest_plugin"]
def test_fails(psds_simulation):
    psds_simulation("scene.toml").run(0.1)
    assert False
""")
    command = [sys.executable, "-m", "pytest", "-p", "psds", "--disable-plugin-autoload", tmp_path / "test_app.py"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path.parent)
    assert "1 failed, 1 passed" in result.stdout
    assert "Node 1, printed:\n  left wheel stuck" in result.stdout


def test_folders_and_typed_lines(start):
    program = """import os
os.mkdir('logs')
os.chdir('logs')
with open('a', 'w') as file:
    file.write(input('name? '))
print(os.getcwd(), os.listdir('/'), os.listdir(), open('/logs/a').read())
open('psds.json')
"""
    simulation = start(program)
    simulation.run(0.01)
    simulation.type(1, "Ada\r")
    with pytest.raises(ProgramError, match="ENOENT"):
        simulation.run(0.1)
    assert simulation.printed(1) == "name? /logs ['logs', 'psds.json'] ['a'] Ada\n"
