"""What other signals, or a sender that stops, do to the frame that a receiver is following."""

from typing import TYPE_CHECKING

from psds.sim.phy import Transmission
from psds.sim.propagation import CAPTURE_DB, isolation_db
from psds.sim.transceiver.events import RXFCE, RXPHE, RXRFSL, RXSFDTO

if TYPE_CHECKING:
    from psds.sim.transceiver.chip import Transceiver

ACQUIRE_SYMBOLS = 24  # clean preamble that a receiver needs before the SFD, once it has detected one
EARLIEST_FIRST = (RXSFDTO, RXPHE, RXRFSL, RXFCE)


def damage(chip: "Transceiver", signal: Transmission, level_dbm: float) -> set[int]:
    """The error flags that the overlaps so far would raise."""
    mode = signal.mode
    spans = [] if signal.cut_ps is None else [(signal.cut_ps, signal.end_ps)]
    for other in signal.overlaps:
        if chip.air.path(other, chip)[0] - isolation_db(mode, other.mode) > level_dbm - CAPTURE_DB:
            spans.append((other.start_ps, other.end_ps if other.cut_ps is None else other.cut_ps))
    acquire_ps = signal.rmarker_ps - (mode.sfd_symbols + ACQUIRE_SYMBOLS) * mode.symbol_ps
    data_ps = signal.rmarker_ps + mode.phr_ps
    errors = set()
    for from_ps, to_ps in spans:
        if to_ps <= acquire_ps or from_ps >= signal.end_ps:
            continue
        if from_ps < signal.rmarker_ps:
            errors.add(RXSFDTO)
        elif from_ps < data_ps:
            errors.add(RXPHE)
        else:  # Reed-Solomon gives up on a long burst; a short one gets as far as the FCS
            errors.add(RXRFSL if 2 * (min(to_ps, signal.end_ps) - from_ps) > signal.end_ps - data_ps else RXFCE)
    return errors
