"""Timings, as ratios taken side by side. Run them on a quiet machine, with `make bench`."""
