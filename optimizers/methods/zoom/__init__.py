"""Zoom, this project's own optimizer. Start reading at `optimizer.py`.

In all these modules a point's *height* is its mean less the lowest mean seen, and the *survey* is
the first, space-filling batch.

Unless its comment derives it, a constant is a round number that was chosen by judgement, with the
problems of docs/optimizer-results.md in view. benchmarks/bbob.py and benchmarks/family_regret.py
check the constants together, not one by one. After changing any, raise `Zoom.revision`.
"""
