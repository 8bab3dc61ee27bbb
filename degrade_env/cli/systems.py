"""Opening the system that a command is given."""

import degrade_env as de
from degrade_env.cli.output import complain


def opened_system(name: str) -> "de.System":
    """Load a system, and note on stderr its units and any price that is only guessed."""
    system = de.load_system(name)
    if units := system.units:
        named = [f"{role} is in {unit}" for role, unit in vars(units).items() if unit]
        complain(f"In {name}, {' and '.join(named)}.")
    if system.costs.is_guessed:
        complain(
            "Warning: the price of a failure is unknown, and all that follows takes it to be "
            f"{system.costs.corrective:,g}, ten replacements. Set costs.corrective in {name}."
        )
    return system
