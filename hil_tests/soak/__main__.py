"""python -m hil_tests.soak [--exchanges K] [--seed S] [--only WORD] [--jobs J]"""

import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import click

from hil_tests.soak.leg import run_leg
from hil_tests.soak.mix import SETUPS
from hil_tests.trial import BACK_AFTER_REBOOT_S, BACK_S

# The count varies by up to 2,600 objects, however long the run. One object kept for each exchange
# would be 3,600 in a full run.
_MOST_HOST_BLOCKS = 3000
_SHOWN = 5


def report(tallies):
    """Print the figures, and say whether all are met."""
    statuses, faults = (sum((getattr(each, name) for each in tallies), Counter()) for name in ("statuses", "faults"))
    print(f"{statuses.total():,} attempts in {sum(each.simulated_s for each in tallies):,.0f} s of simulated time")
    print("statuses:", ", ".join(f"{count:,} {name}" for name, count in statuses.most_common()))
    print(f"{faults.total():,} faults:", ", ".join(f"{count:,} {name}" for name, count in faults.most_common()))
    figures = (
        ("hangs", sum(len(each.hangs) for each in tallies), 0, ""),
        ("ok rows more than 30 cm off, or out of order", sum(len(each.wrong) for each in tallies), 0, ""),
        ("longest recovery", max(each.longest_s for each in tallies), BACK_S, "s"),
        ("longest after a restart", max(each.longest_after_restart_s for each in tallies), BACK_AFTER_REBOOT_S, "s"),
        ("growth of a node's data (on CPython)", max(each.node_growth_bytes for each in tallies), 0, "bytes"),
        (
            "growth of host and simulator",
            max(each.host_growth_blocks for each in tallies),
            _MOST_HOST_BLOCKS,
            "objects",
        ),
    )
    for name, value, most, unit in figures:
        print(f"{name:<45} {round(value, 2):>6} {unit:<8} at most {most:<5g} {'ok' if value <= most else 'MISSED'}")
    for tally in tallies:
        for line in (*tally.hangs, *tally.wrong[:_SHOWN], *tally.slow[:_SHOWN]):
            print(f"{tally.network}: {line}", file=sys.stderr)
    return all(value <= most for _, value, most, _ in figures)


@click.command()
@click.option("--exchanges", type=click.IntRange(min=100), default=100_000, show_default=True)
@click.option("--seed", type=click.IntRange(0, 2**32), default=1, show_default=True)
@click.option("--only", default="", help="Only the networks with this in their name: rounds, pairs, dw3000, pico...")
@click.option("--jobs", type=click.IntRange(min=1), default=os.cpu_count() or 1, help="Processes. Default: all cores.")
def main(exchanges, seed, only, jobs):
    """Range on simulated networks under a random mix of faults. The exit status is 1 if a figure is missed."""
    seeds = {seed * len(SETUPS) + at: setup for at, setup in enumerate(SETUPS) if only in str(setup)}
    count = len(seeds)
    if not count:
        raise click.BadParameter(f"The networks are: {'; '.join(map(str, SETUPS))}.", param_hint="--only")
    click.echo(f"Running {exchanges:,} exchanges on {count} simulated networks, seed {seed}.", err=True)
    with ProcessPoolExecutor(min(jobs, count)) as pool:
        tallies = list(pool.map(run_leg, seeds.values(), [exchanges / count] * count, seeds))
    sys.exit(0 if report(tallies) else 1)


if __name__ == "__main__":
    main()
