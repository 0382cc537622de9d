"""The former name of `stage.calibration_stage`, until its users have moved."""

from psds.calibration.stage import calibration_stage

finisher = calibration_stage
