"""What a survey found, and what its user should be warned of."""

import math
from typing import NamedTuple

from psds.error_model import NOTABLE_OFFSET_M, OUTLIER
from psds.surveying.frame import named
from psds.surveying.layout_search import Fit

FEW_LINKS = "few_links"
AMBIGUOUS = "ambiguous"
UNCERTAIN = "uncertain"
WORST_STD_M = 1.0

_MOVING_M = 0.15
_MOST_LISTED = 6
_REASONS = {
    FEW_LINKS: "Too few links reach {}: an anchor needs 4, or 3 if its height is known.",
    AMBIGUOUS: "The links fit more than one layout: {} could be mirrored.",
    UNCERTAIN: f"The links leave {{}} uncertain by over {WORST_STD_M:g} m.",
}


class SurveyedAnchor(NamedTuple):
    address: int
    x_m: float
    y_m: float
    z_m: float
    std_m: float
    residual_m: float  # RMS over its links
    links: int
    status: str  # "ok", or why the position is doubtful


class SurveyedLink(NamedTuple):
    initiator: int
    responder: int
    ranges: int
    distance_m: float  # the median
    scatter_m: float
    residual_m: float  # measured, less the fitted distance and the common offset


class Survey(NamedTuple):
    anchors: list[SurveyedAnchor]
    links: list[SurveyedLink]
    frame: str  # in words
    doubts: list[str]
    offset_m: float  # by which all ranges read long
    left_out: str  # how many rows were not used, and why

    @property
    def positions(self) -> dict[int, tuple[float, float, float]]:
        """Each anchor's x, y and z, as `Tracker` takes them."""
        return {anchor.address: (anchor.x_m, anchor.y_m, anchor.z_m) for anchor in self.anchors}

    def summary(self) -> list[str]:
        worst = max(self.links, key=lambda link: abs(link.residual_m))
        rms_m = math.hypot(*(link.residual_m for link in self.links)) / math.sqrt(len(self.links))
        fitted = (
            f"Surveyed {len(self.anchors)} anchors from {len(self.links)} links. The residuals are {rms_m:.3f} m RMS; "
            f"the largest is {worst.residual_m:+z.3f} m, on link {worst.initiator}-{worst.responder}."
        )
        return [fitted, self.frame, *(f"Note: {doubt}" for doubt in self.doubts)]


def describe_anchors(anchors: list[SurveyedAnchor]) -> list[str]:
    """One sentence for each reason that an anchor is marked."""
    marked = {status: [anchor.address for anchor in anchors if anchor.status == status] for status in _REASONS}
    return [_REASONS[status].format(named(addresses)) for status, addresses in marked.items() if addresses]


def list_doubts(
    anchors: list[SurveyedAnchor], links: list[SurveyedLink], fit: Fit, offset_std_m: float, flattened: bool
) -> list[str]:
    advice = "See the status column. Measure such an anchor by hand, or delete its row before you use the table."
    doubts = [f"{reason} {advice}" for reason in describe_anchors(anchors)]
    offset_m = fit.best.offset_m
    if fit.spare < 1:
        doubts.append(
            "No link is spare, so the residuals cannot show an error, nor whether the ranges read long. "
            "Use `calibration`. More anchors or known heights would give a check."
        )
    if fit.noisy:
        doubts.append(
            f"The links disagree by about {fit.noise_m:.2f} m. Use `calibration`, and check any known positions."
        )
    if far := [link for link in links if abs(link.residual_m) > OUTLIER * fit.noise_m]:
        doubts.append(
            f"These links fit badly and got little weight: {_listed(far, 'residual_m')}. "
            "They may be blocked, or the boards may need `calibration`."
        )
    if abs(offset_m) > max(NOTABLE_OFFSET_M, offset_std_m):
        doubts.append(
            f"The ranges read about {abs(offset_m):.2f} m {'long' if offset_m > 0 else 'short'} "
            f"(give or take {offset_std_m:.2f} m), and the survey has allowed for that. "
            + ("Anchors at different heights can look the same. " if flattened else "")
            + "Run 'psds calibrate', then use `calibration`."
        )
    if moving := [link for link in links if link.scatter_m > _MOVING_M]:
        doubts.append(
            f"The ranges of these links scatter widely: {_listed(moving, 'scatter_m', '')}. "
            "They may be blocked. If a node moves, leave it out with `anchors`."
        )
    return doubts


def _listed(links: list[SurveyedLink], field: str, sign: str = "+") -> str:
    worst = sorted(links, key=lambda link: -abs(getattr(link, field)))[:_MOST_LISTED]
    text = ", ".join(f"{link.initiator}-{link.responder} ({getattr(link, field):{sign}.2f} m)" for link in worst)
    return text + (f" and {len(links) - len(worst)} more" if len(links) > len(worst) else "")
