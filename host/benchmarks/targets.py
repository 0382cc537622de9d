"""Printing a benchmark's figure beside its target."""


def report(name: str, figure: object, target: str, met: bool) -> bool:
    print(f"{name:<58}{figure!s:>10}   target {target}{'' if met else '   MISSED'}", flush=True)
    return met
