"""The simulator's asyncio, against MicroPython's own."""

import subprocess

import pytest

from hil_tests.micropython.interpreter import COMMAND, needs_micropython
from psds.sim.testing import ProgramError, Simulation

PROGRAM = """
import asyncio

lock, event, flag = asyncio.Lock(), asyncio.Event(), asyncio.ThreadSafeFlag()

async def after(turns, value):
    for _ in range(turns):
        await asyncio.sleep_ms(0)
    if isinstance(value, Exception):
        raise value
    return value

async def holding(name):
    async with lock:
        print(name, "has the lock")
        await event.wait()

async def stuck(name):
    try:
        await asyncio.sleep(100)
    finally:
        print(name, "is cleaned up")

async def main():
    print(await early, await asyncio.gather(after(3, "a"), after(1, "b")))
    both = await asyncio.gather(after(1, KeyError()), after(2, 1), return_exceptions=True)
    print([type(each).__name__ for each in both])
    try:
        await asyncio.gather(after(1, KeyError()), after(2, 1))
    except KeyError:
        print("gather raises")
    tasks = [asyncio.create_task(holding(name)) for name in "xyz"]
    await after(3, 0)
    tasks[1].cancel()
    event.set()
    await tasks[2]
    print(lock.locked(), [task.done() for task in tasks])
    try:
        await asyncio.wait_for(stuck("one"), 0.01)
    except asyncio.TimeoutError:
        print("timed out")
    outer = asyncio.create_task(asyncio.gather(stuck("two"), after(1, 0)))
    await after(9, 0)
    outer.cancel()
    try:
        await outer
    except asyncio.CancelledError:
        await after(3, 0)
        print("cancelled")
    flag.set()
    await flag.wait()
    return await asyncio.wait_for_ms(after(1, "in time"), 50_000)

early = asyncio.create_task(after(0, "early"))
print(asyncio.run(main()))
"""


def simulation_of(folder, program):
    (folder / "app.py").write_text(program)
    (folder / "scene.toml").write_text("[[node]]\naddress = 1\nmain = 'app.py'\n")
    return Simulation(folder / "scene.toml")


@needs_micropython
def test_a_program_prints_what_it_prints_on_micropython(tmp_path):
    with simulation_of(tmp_path, PROGRAM) as simulation:
        simulation.run(0.3)
        assert simulation.printed(1) == subprocess.check_output([*COMMAND, tmp_path / "app.py"], text=True)
        assert simulation.printed(1).endswith("in time\n")


def test_sleep_follows_simulated_time_and_a_reader_gets_typed_lines(tmp_path):
    program = """import asyncio, sys, time
async def main():
    await asyncio.sleep(2.5)
    print(time.ticks_ms() // 100, await asyncio.StreamReader(sys.stdin).readline())
asyncio.run(main())
"""
    with simulation_of(tmp_path, program) as simulation:
        simulation.run(2.6)
        simulation.type(1, "go\n")
        simulation.run(0.1)
        assert simulation.printed(1) == "25 b'go\\n'\n"


def test_a_task_that_fails_unnoticed_stops_the_simulation(tmp_path):
    program = "import asyncio\nasync def fail():\n  1 / 0\nasyncio.create_task(fail())\nasyncio.run(asyncio.sleep(9))"
    with simulation_of(tmp_path, program) as simulation, pytest.raises(ProgramError, match="ZeroDivisionError"):
        simulation.run(1)
