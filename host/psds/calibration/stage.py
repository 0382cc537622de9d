"""The last step before output, the same for every source of rows: score the path and apply the calibration."""

from collections.abc import Callable, Mapping

from psds.calibration.apply import Corrector
from psds.calibration.model import Calibration
from psds.calibration.nlos import nlos_score
from psds.core.radio import RadioSettings
from psds.core.ranges import RangeRecord
from psds.core.transceiver import Transceiver


def calibration_stage(
    calibration: Calibration | None,
    radio: RadioSettings | None,
    chip_ids: Mapping[int, str],
    warn: Callable[[str], None],
    transceivers: Mapping[int, Transceiver] | None = None,
) -> Callable[[RangeRecord], RangeRecord]:
    """A function that fills a row's `nlos`, corrects its `distance_m` and marks it. Make one for each stream of rows.

    `warn` hears once of each way in which the calibration does not match. The mappings may be empty, or grow later.
    """
    transceivers = {} if transceivers is None else transceivers
    corrector = None if calibration is None else Corrector(calibration, radio, chip_ids, transceivers, warn)

    def correct(row: RangeRecord) -> RangeRecord:
        nlos = nlos_score(row.rx_dbm, row.first_path_dbm)
        if corrector is not None and row.distance_m is not None:
            distance_m = corrector.distance_m(row, row.distance_m)
            return row._replace(distance_m=distance_m, nlos=row.nlos if nlos is None else nlos, calibrated=True)
        return row if nlos is None else row._replace(nlos=nlos)

    return correct
