"""From measurements to a calibration with its report, validated, for the command and the Python API alike."""

import dataclasses
from typing import NamedTuple

from psds.calibration.fit import Fit, fit_calibration
from psds.calibration.model import Calibration
from psds.calibration.report import report
from psds.calibration.samples import Measurements
from psds.calibration.validation import Validation, validate
from psds.core.left_out import LeftOut

CHECK_TRUTH = "Check the true distances, that they are in metres, and that the paths are clear"


class Outcome(NamedTuple):
    calibration: Calibration
    fit: Fit
    validation: Validation


def calibrate_measurements(measurements: Measurements, extend: Calibration | None, left_out: LeftOut) -> Outcome:
    fit = fit_calibration(*measurements, extend)
    left_out.add("between nodes that are already calibrated", len(measurements.samples) - len(fit.samples))
    validation = validate(fit)
    text = f"{report(fit)}\n\n{left_out.summary()}"
    if validation.objection:
        text += f"\nWarning: This calibration is not recommended. {validation.objection}"
    return Outcome(dataclasses.replace(fit.calibration, report=text), fit, validation)
