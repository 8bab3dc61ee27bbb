"""Import this before `optimizers`, to stop with a clear error if another file has that name."""

from degrade_env.support.installation import Unavailable, file_hiding_optimizers

if file := file_hiding_optimizers():
    raise Unavailable(
        f"{file} hides degrade-env's package `optimizers`, which this needs. Rename yours"
    )
