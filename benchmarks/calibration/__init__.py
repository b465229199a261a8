"""Do the error bars hold? Many seeds on problems with a known answer: `make calibration`."""
