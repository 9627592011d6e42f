"""The measurements behind docs/calibration.md and docs/performance.md."""
