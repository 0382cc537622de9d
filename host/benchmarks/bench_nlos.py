"""How well the nlos score tells blocked paths from clear ones, and the fit that gives its coefficients."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.stats import rankdata

from psds.calibration import nlos

Floats = NDArray[np.float64]

LABELLED = ("ewine-nlos/ranges.csv", "bielefeld-nlos/ranges.csv", "warsaw-flat/exchanges.csv")
FITTED_FALSE_ALARMS = 0.15
MIN_MEAN_AUC = 0.88
MAX_FALSE_ALARMS = 0.16


class Labelled(NamedTuple):
    rx_dbm: Floats
    first_path_dbm: Floats
    blocked: NDArray[np.bool_]

    @property
    def features(self) -> Floats:
        return np.column_stack([np.ones(len(self.blocked)), self.rx_dbm - self.first_path_dbm, self.first_path_dbm])

    def shipped_scores(self) -> Floats:
        return np.array([nlos.nlos_score(*levels) for levels in zip(self.rx_dbm, self.first_path_dbm, strict=True)])


def read_labelled(path: Path) -> Labelled:
    table = np.genfromtxt(path, delimiter=",", names=True, usecols=("rx_dbm", "first_path_dbm", "blocked"))
    return Labelled(table["rx_dbm"], table["first_path_dbm"], table["blocked"] > 0)


def read_outdoors(paths: list[Path], blocked: bool) -> Labelled:
    table = np.concatenate([np.genfromtxt(p, delimiter=",", names=True, usecols=("rssi", "rssi_fp")) for p in paths])
    table = table[np.isfinite(table["rssi"] + table["rssi_fp"])]
    return Labelled(table["rssi"], table["rssi_fp"], np.full(len(table), blocked))


def fit(sets: list[Labelled]) -> Floats:
    """Logistic regression in which every set and class weighs the same.

    The intercept is then moved so that the set with the most false alarms has FITTED_FALSE_ALARMS of them.
    """
    features = np.vstack([each.features for each in sets])
    features[:, 1:] -= features[:, 1:].mean(axis=0)  # for the optimiser; it changes only the intercept
    sign = np.concatenate([np.where(each.blocked, -1, 1) for each in sets])
    weight = np.concatenate([1 / np.bincount(each.blocked)[each.blocked.astype(int)] for each in sets])
    slopes = minimize(lambda found: weight @ np.logaddexp(0, sign * (features @ found)), np.zeros(3)).x[1:].round(3)
    limits = [np.quantile(each.features[~each.blocked, 1:] @ slopes, 1 - FITTED_FALSE_ALARMS) for each in sets]
    return np.array([round(-max(limits), 2), *slopes])


def show(name: str, scores: Floats, blocked: NDArray[np.bool_]) -> tuple[float, float]:
    """Prints one line, and returns the AUC and the share of clear rows that are flagged."""
    auc = (rankdata(scores)[blocked].mean() - (blocked.sum() + 1) / 2) / (~blocked).sum()
    false_alarms, found = (np.mean(scores[rows] > 0.5) for rows in (~blocked, blocked))
    print(f"  {name:<16} AUC {auc:.3f}, flags {false_alarms:6.1%} of clear rows and {found:6.1%} of blocked ones")
    return float(auc), float(false_alarms)


def main() -> bool:
    if not os.environ.get("PSDS_DATA"):
        print("Skipped the nlos score: PSDS_DATA is not set.")
        return False
    data = Path(os.environ["PSDS_DATA"])
    sets = {Path(name).parent.name: read_labelled(data / name) for name in LABELLED}
    shipped = [nlos.INTERCEPT, nlos.PER_DB_OF_GAP, nlos.PER_DB_OF_FIRST_PATH]
    print(f"nlos coefficients: {shipped} shipped, {fit(list(sets.values())).tolist()} fitted now")

    print("The shipped score, on the sets that it was fitted to:")
    aucs, false_alarms = np.array([show(name, each.shipped_scores(), each.blocked) for name, each in sets.items()]).T
    met = aucs.mean() >= MIN_MEAN_AUC and false_alarms.max() <= MAX_FALSE_ALARMS
    target = f"at least {MIN_MEAN_AUC}, with at most {MAX_FALSE_ALARMS:.0%} of each set's clear rows flagged"
    print(f"  mean AUC {aucs.mean():.3f}  (target {target}: {'met' if met else 'MISSED'})")

    print("Each set left out of the fit:")
    aucs = []
    for name, each in sets.items():
        log_odds = each.features @ fit([other for other in sets.values() if other is not each])
        aucs.append(show(name, 1 / (1 + np.exp(-log_odds)), each.blocked)[0])
    print(f"  mean AUC {np.mean(aucs):.3f}")

    print("The shipped score outdoors, from 2 to 60 m:")
    kinds = [read_outdoors(sorted(data.glob(f"hanyang-static/{k}_*.csv")), k == "nlos") for k in ("los", "nlos")]
    outdoors = Labelled(*map(np.concatenate, zip(*kinds, strict=True)))
    show("hanyang-static", outdoors.shipped_scores(), outdoors.blocked)
    return not met


if __name__ == "__main__":
    sys.exit(main())
