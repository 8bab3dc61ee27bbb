"""Gathering what goes on the page of a log, beyond a command's own result."""

from pathlib import Path
from typing import Any

import degrade_env as de
from degrade_env.forecasting.asking import LATER
from degrade_env.reports.log_page import LogPage
from degrade_env.support.checks import InputError

_NO_LIMIT = (
    "For what to do, give the reading of a worn-out part with --worn-out, and perhaps the prices."
)


def add_histories(page: LogPage, log: Path, leads: bool, **settings: Any) -> None:
    """Forecast the log with these `settings`, and add the result to the page.

    A log that can be advised on may be too short to forecast, and the page then says so.
    """
    try:
        if settings.get("worn_out") is None:
            page.outlook = [_NO_LIMIT]
            settings["at"] = LATER
        page.add_forecast(log, de.forecast(log, **settings), leads=leads)
    except InputError as error:
        page.warnings.append(f"the parts' histories are not shown, as {error}.")
