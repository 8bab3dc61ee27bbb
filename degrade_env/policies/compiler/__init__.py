"""From a rule in Python to a stage of the engine."""
