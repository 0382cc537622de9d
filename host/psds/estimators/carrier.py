"""The receivers' own reading of the clock offset, which counts only once the timestamps have confirmed it."""

from collections.abc import Callable

from psds.estimators.limits import OUTLIER_SIGMAS

TOLERANCE_PPM = 5.0  # the reading scatters by 0.4 ppm, with long tails
# Well inside the tolerance, so that a reading which is steadily off cannot be confirmed and then refuse ranges.
AGREEMENT_PPM = 2.0
_AGREEMENTS_TO_TRUST = 5
_MISSES_TO_DISTRUST = 3
_MISSES_TO_DROP = 10
_MISS_FORGIVEN = 0.2  # by each agreement


class CarrierCheck:
    """One link's comparison of that reading with the clock offset that its timestamps give."""

    def __init__(self, on_drop: Callable[[], None]) -> None:
        self._on_drop = on_drop
        self._agreements = 0
        self._misses = 0.0

    @property
    def trusted(self) -> bool:
        return self._agreements >= _AGREEMENTS_TO_TRUST and self._misses < _MISSES_TO_DISTRUST

    @property
    def dropped(self) -> bool:
        return self._misses >= _MISSES_TO_DROP

    def refuses(self, carrier_ppm: float | None, offset_ppm: float, offset_std_ppm: float) -> bool:
        if carrier_ppm is None or self.dropped:
            return False
        error_ppm = abs(carrier_ppm - offset_ppm)
        if error_ppm <= AGREEMENT_PPM:
            self._agreements += 1
            self._misses = max(self._misses - _MISS_FORGIVEN, 0.0)
        if error_ppm <= TOLERANCE_PPM + OUTLIER_SIGMAS * offset_std_ppm:
            return False
        trusted = self.trusted
        self._misses += 1
        if not self.trusted:
            self._agreements = 0
        if self.dropped:
            self._on_drop()
        return trusted
