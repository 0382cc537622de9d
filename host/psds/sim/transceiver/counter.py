"""The 40-bit system counter, driven by a crystal with an error and a drift."""

from math import floor

WRAP = 1 << 40
MASK = WRAP - 1
TICKS_PER_PS = 0.0638976


class Counter:
    """The nominal count is kept in integers and only the small drift in a float, so hours cost no precision."""

    def __init__(self, ppm: float, ramp_ppm_per_s: float, start: int) -> None:
        self._ppm = ppm
        self._ramp_ppm_per_ps = ramp_ppm_per_s * 1e-12
        self._pull_ppm = 0.0
        self._whole = start
        self._rest = 0.0

    def ppm_at(self, time_ps: int) -> float:
        return self._ppm + self._pull_ppm + self._ramp_ppm_per_ps * time_ps

    def phase(self, time_ps: int) -> tuple[int, float]:
        """Whole ticks, not wrapped, and the fraction of the next."""
        nominal, remainder = divmod(time_ps * 638_976, 10_000_000)
        mean_ppm = self._ppm + self._pull_ppm + self._ramp_ppm_per_ps * time_ps / 2
        rest = self._rest + remainder * 1e-7 + time_ps * TICKS_PER_PS * mean_ppm * 1e-6
        whole = floor(rest)
        return self._whole + nominal + whole, rest - whole

    def read(self, time_ps: int) -> int:
        return self.phase(time_ps)[0] & MASK

    def span_ps(self, time_ps: int, ticks: float) -> float:
        """How long the counter needs, from that time, to gain so many ticks."""
        nominal_ps = ticks / TICKS_PER_PS
        mean_ppm = self.ppm_at(time_ps)
        span_ps = nominal_ps / (1 + mean_ppm * 1e-6)
        if self._ramp_ppm_per_ps:
            span_ps = nominal_ps / (1 + (mean_ppm + self._ramp_ppm_per_ps * span_ps / 2) * 1e-6)
        return span_ps

    def set(self, time_ps: int, ticks: int) -> None:
        self._whole += ticks - self.phase(time_ps)[0]

    def pull(self, time_ps: int, pull_ppm: float) -> None:
        """Trim the crystal from this time on, with no step in the count."""
        self._rest += time_ps * TICKS_PER_PS * (self._pull_ppm - pull_ppm) * 1e-6
        self._pull_ppm = pull_ppm
