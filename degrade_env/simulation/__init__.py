"""One step, and its two drivers: a compiled rule to the end of a run, or many lanes at a time."""
