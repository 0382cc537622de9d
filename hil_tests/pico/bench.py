"""make bench-pico: flash two emulated Picos, range between them, and compare the figures with their targets."""

import csv
import json
import statistics
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from hil_tests.pico import loading
from hil_tests.pico.report import CASES, Case, Figures, checks, print_report
from hil_tests.pico.rig import MODELS, Rig
from hil_tests.pico.timeline import timeline
from hil_tests.protocol_rig import plugged_in
from psds.cli import psds
from psds.connection.node_settings import FILE_NAME, NodeSettings
from psds.core.errors import PsdsError
from psds.core.ticks import TICKS_PER_S
from psds.flashing.images import read_image
from psds.sim.dw1000 import ChipRuleError
from psds.sim.phy import Transmission
from psds.sim.transceiver.counter import WRAP
from psds_protocol.air import FCS_BYTES, Frame

DISTANCE_M = 7.5
RESPONDERS = range(2, 10)
_DURATION_S = 1.1  # long enough to include what the firmware does once a second
_BOOT_LIMIT_NS = 5e9
_SIMULATED_BOOT_NS = 60e6
_STOPPING_NS = 1e9
_PAST_WATCHDOG_NS = 5e9
_TRACE_LEAD_NS = 300_000


def measure(rig: Rig, case: Case, duration_s: float) -> Figures:
    rig.frames.clear()
    # On the way one radio's counter wraps and the other's passes its top bit, which is the sign in 32-bit viper code.
    for node, edge in zip(rig.nodes, (WRAP, WRAP // 2), strict=False):
        node.chip.set_counter(edge - round(duration_s * TICKS_PER_S))
    rows = psds_range(rig, case.n, duration_s, case.broadcast)
    frames = [(sent, Frame.parse(sent.frame[:-FCS_BYTES])) for sent in rig.frames]
    firsts = list(_first_requests(frames))
    starts_ns = [sent.start_ps / 1000 for sent, _ in firsts]
    turnarounds_us = [
        frame.body["step_uus" if case.broadcast else "slot_uus"] * 40 / 39 - (sent.end_ps - sent.start_ps) / 1e6
        for sent, frame in firsts
    ]
    good = [row for row in rows if row["status"] == "ok"]
    failures = Counter(f"{row['status']} with node {row['responder']}" for row in rows if row["status"] != "ok")
    if len(good) < 3:
        raise RuntimeError(f"{case.title} gave {len(good)} ranges; failed: {dict(failures)}")

    first_ns, last_ns, exchanges = starts_ns[0], starts_ns[-1], len(starts_ns) - 1
    airtime_ps = sum(sent.end_ps - sent.start_ps for sent, _ in frames if first_ns <= sent.start_ps / 1000 < last_ns)
    heaps = [[each for each in node.heap_samples if first_ns <= each.time_ns <= last_ns] for node in rig.nodes]
    shares = len(RESPONDERS) if case.broadcast else 1
    rows = rows[: len(rows) // shares * shares]
    span_s = float(rows[-shares]["time_s"]) - float(rows[0]["time_s"])
    return Figures(
        ranges_per_s=sum(row["status"] == "ok" for row in rows[:-shares]) / span_s,
        airtime_limit_per_s=shares * exchanges / (airtime_ps * 1e-12),
        turnaround_us=statistics.median(turnarounds_us),
        errors_m=[float(row["distance_m"]) - DISTANCE_M for row in good],
        failures=failures,
        alloc_bytes=sum(heap[-1].allocated_bytes - heap[0].allocated_bytes for heap in heaps) / exchanges,
        collections=sum(heap[-1].collections - heap[0].collections for heap in heaps),
        heap_bytes=max(each.used_bytes for heap in heaps for each in heap),
        starts_ns=starts_ns,
        clock_mhz=1000 / rig.nodes[0].pico.pll.cycle_ns,
    )


def _first_requests(frames: list[tuple[Transmission, Any]]) -> Iterator[tuple[Transmission, Any]]:
    """An exchange or a round, chained or not, begins with the first request after the reports of the one before."""
    reported = True
    for sent, frame in frames:
        if frame.kind.endswith("report"):
            reported = True
        elif reported and frame.kind.endswith("request"):
            reported = False
            yield sent, frame


def psds_range(rig: Rig, n: int, duration_s: float, broadcast: bool = False) -> list[dict[str, str]]:
    with tempfile.TemporaryDirectory() as folder, plugged_in(rig) as url:
        table = Path(folder, "ranges.csv")
        peers = "".join(f" --peer {peer}" for peer in RESPONDERS) + " --broadcast" if broadcast else " --peer 2"
        options = f"--port {url} -n {n} --rate 0 --duration {duration_s}{peers}"
        psds.main(["range", *options.split(), "-o", str(table)], prog_name="psds", standalone_mode=False)
        return list(csv.DictReader(table.read_text().splitlines()))


def boot(images: list[bytes], chip: str = "dw1000") -> Rig:
    """Power the boards up, and wait until their radios listen."""
    rig = Rig(images, DISTANCE_M, chip)
    said = b""
    while len(rig.air.listeners) < len(images):
        rig.advance(10e6)
        said += b"".join(node.pico.read() for node in rig.nodes)
        if rig.now_ns > _BOOT_LIMIT_NS or b">>> " in said:
            raise RuntimeError(f"the nodes did not start listening. They printed:\n{said.decode(errors='replace')}")
    rig.lockstep = True
    return rig


def _readdressed(image: bytes, address: int) -> bytes:
    repl = loading.RawRepl(Rig([image]))
    repl.put(FILE_NAME, NodeSettings(address).to_json().encode())
    return repl.pico.flash_image()


def _fill_up(rig: Rig) -> None:
    """Simulated responders for the addresses that no emulated Pico has."""
    for address in RESPONDERS[len(rig.nodes) - 1 :]:
        rig.add_simulated(address)
    rig.advance(_SIMULATED_BOOT_NS)


def _stop(rig: Rig) -> None:
    """Flashing again needs Ctrl-C to give a prompt that outlasts the watchdog, whose firing raises here."""
    for board in rig.simulated:
        board.stop()
    for node in rig.nodes:
        node.pico.write(b"\x03")
    limit_ns = rig.now_ns + _STOPPING_NS
    for node in rig.nodes:
        said = b""
        while not said.endswith(b">>> "):
            if rig.now_ns > limit_ns:
                raise RuntimeError(f"Ctrl-C did not stop the firmware of node {node.chip.name}")
            rig.advance(10e6)
            said += node.pico.read()
    rig.advance(_PAST_WATCHDOG_NS)


@click.command()
@click.option("--uf2", envvar="PSDS_UF2", type=click.Path(path_type=Path), help="Default: $PSDS_UF2.")
@click.option("--quick", is_flag=True, help="For tuning: skip psds flash, reuse the last image, and range briefly.")
@click.option("--trace", is_flag=True, help="Print the SPI, IRQ, air and USB timeline of one exchange for each case.")
@click.option("--case", "names", type=click.Choice(list(CASES)), multiple=True, help="Default: all of them.")
@click.option("--chip", type=click.Choice(list(MODELS)), default="dw1000", show_default=True)
@click.option("--cache-misses", is_flag=True, help="Model the flash cache. Rates then have no target.")
@click.option("--picos", type=click.IntRange(2, 9), default=2, show_default=True, help="Other nodes are simulated.")
@click.option("--duration", "duration_s", type=click.FloatRange(0.02, 60), help="Emulated seconds for each case.")
def main(
    uf2: Path | None,
    quick: bool,
    trace: bool,
    names: tuple[str, ...],
    chip: str,
    cache_misses: bool,
    picos: int,
    duration_s: float | None,
) -> None:
    """Run the firmware on emulated Picos and a model of the radio, and exit with 1 if a figure misses its target.

    Nothing here is measured on hardware.
    """
    if uf2 is None:
        raise click.ClickException("Set PSDS_UF2 to a .uf2 file from https://micropython.org/download/RPI_PICO/")
    results, missed = {}, []
    try:
        if read_image(uf2).chip != "RPI-RP2":
            raise RuntimeError(f"{uf2} is not an image for the RP2040")
        images = loading.quickly(uf2) if quick else loading.with_psds_flash(uf2)
        rig = boot([*images, *(_readdressed(images[1], address) for address in RESPONDERS[1 : picos - 1])], chip)
        if cache_misses:
            for node in rig.nodes:
                node.pico.model_cache_misses()
        cache = "with" if cache_misses else "without"
        print(f"{picos} emulated Picos {cache} flash-cache misses, each with a {chip.upper()} model, in emulated time")
        for name, case in CASES.items():
            if names and name not in names:
                continue
            if case.broadcast:
                _fill_up(rig)
            results[name] = measure(rig, case, duration_s or (0.2 if quick else _DURATION_S))
            if trace:
                start_ns, end_ns = results[name].starts_ns[-3:-1]  # by then the pace has settled most
                print("\n".join(timeline(rig, start_ns - _TRACE_LEAD_NS, end_ns)))
            compared = checks(results[name], None if cache_misses else case.least_per_s[chip])
            print_report(case, results[name], compared)
            missed += [f"{check.name} ({name})" for check in compared if not check.met]
        if not quick:
            _stop(rig)
    except (ChipRuleError, PsdsError, RuntimeError) as error:
        raise click.ClickException(str(error)) from None
    summary = {f"ranges_per_s_{name}": round(figures.ranges_per_s, 1) for name, figures in results.items()}
    summary["exchange_alloc_bytes"] = round(max(figures.alloc_bytes for figures in results.values()), 2)
    summary["heap_bytes"] = max(figures.heap_bytes for figures in results.values())
    print(json.dumps(summary))
    if missed:
        raise click.ClickException(f"These figures miss their targets: {', '.join(missed)}")


if __name__ == "__main__":
    main()
