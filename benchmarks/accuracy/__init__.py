"""The detector's accuracy, beside detectors that are built for one kind of signal."""
