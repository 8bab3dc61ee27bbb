"""The figure of a forecast: a panel for each part, with its readings and those to come.

The limit is the reading at which a part is worn out. In `forecast.readings` and `forecast.bands`,
the column `part` is an index into `forecast.parts`.
"""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator
from matplotlib.figure import Figure

from degrade_env.forecasting.result import LogForecast, PartForecast, label_of
from degrade_env.model.units import Wording, format_number
from degrade_env.plots.style import COLOURS, literal_label, panels

# A panel shows only this many of its part's latest readings, so that it is quick to draw.
_MOST_READINGS = 2_000
_TITLE_CHARACTERS = 40
# The room above and below the readings and the limit, as a share of their range.
_PADDING = 0.15
_SECONDS_IN_A_DAY = 86_400


def plot_forecast(forecast: LogForecast) -> Figure:
    """Each part's readings as the gauge showed them, the limit, and the 95% band of those to come.

    A large log shows the twelve parts that have the least time left, or else its first twelve.

    Args:
        forecast: what `forecast` returned.
    """
    # The forecast has already chosen the parts to show, and has bands for those alone.
    shown = forecast.bands["part"].unique()
    figure, axes = panels(len(shown), height=3.0 if len(shown) > 3 else 3.6)
    for panel, index in zip(axes, shown, strict=True):
        draw_part(panel, forecast, index)
    # One legend serves all the panels. It goes in the one that has the most lines to explain.
    fullest = max(axes, key=lambda panel: len(panel.lines))
    fullest.legend(frameon=False)
    if len(shown) < len(forecast.parts):
        figure.suptitle(f"{len(shown)} of {len(forecast.parts):,} parts")
    return figure


def draw_part(panel: Axes, forecast: LogForecast, index: int) -> None:
    """Draw the part that has this index in `forecast.parts`."""
    part = forecast.parts[index]
    # This is 32 for a tread in inches, which is shown in 32nds, and otherwise 1.
    scale = Wording(forecast.units).wear_scale
    readings = forecast.readings[forecast.readings["part"] == index].tail(_MOST_READINGS)
    kept = readings[~readings["left_out"]]
    left_out = readings[readings["left_out"]]
    # A slot's own limit takes the place of the one for the whole log.
    limit = forecast.worn_out if part.worn_out is None else part.worn_out

    times = _axis_times(forecast, kept["time"])
    panel.plot(times, scale * kept["value"], ".", color=COLOURS[0], label="readings")
    if limit is not None:
        panel.axhline(scale * limit, color="black", linestyle="--", label="worn out")
    if len(left_out):
        times = _axis_times(forecast, left_out["time"])
        panel.plot(times, scale * left_out["value"], "x", color="dimgrey", label="left out")
    # A part has a forecast if it has a time left, or a reading at the time that was asked about.
    if part.remaining or part.reading:
        band = forecast.bands[forecast.bands["part"] == index]
        times = _axis_times(forecast, band["time"])
        median, low, high = (scale * band[column] for column in ("median", "low", "high"))
        panel.plot(times, median, color=COLOURS[1], label="median")
        panel.fill_between(times, low, high, color=COLOURS[1], alpha=0.2, label="95% band")
    if limit is not None and forecast.at is None:
        # No time was asked about (`at`), so only the way to the limit matters. The band may go far
        # past the limit, and would flatten the rest.
        lowest, highest = scale * np.quantile([*readings["value"], limit], [0, 1])
        _show_only(panel, lowest, highest)
    _label(panel, forecast, part)


def _axis_times(forecast: LogForecast, times: Any) -> Any:
    """The times as they are, or as dates if the log is dated and they are days since 1970."""
    if not forecast.dated:
        return times
    return (np.asarray(times) * _SECONDS_IN_A_DAY).astype("datetime64[s]")


def _show_only(panel: Axes, lowest: float, highest: float) -> None:
    padding = _PADDING * (highest - lowest)
    if padding:
        panel.set_ylim(lowest - padding, highest + padding)
    else:
        # An empty range cannot be shown, so the axis is fixed as Matplotlib has scaled it.
        panel.set_ylim(panel.get_ylim())


def _label(panel: Axes, forecast: LogForecast, part: PartForecast) -> None:
    title = literal_label(label_of(part))
    # The forecast takes this part to a greater age than any in the log has reached.
    if part.extrapolates:
        title += ", extrapolated"
    panel.set_title(textwrap.fill(title, _TITLE_CHARACTERS, break_long_words=False))
    # `understood` has the log's column for each role. Its header stands in for an unknown unit.
    time_label = forecast.understood["time"]
    if forecast.units.time and not forecast.dated:
        time_label = forecast.units.time
    wear_label = Wording(forecast.units).wear_unit or forecast.understood.get("value", "reading")
    panel.set(xlabel=literal_label(time_label), ylabel=literal_label(wear_label))
    if forecast.dated:
        ticks = AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_locator(ticks)
        panel.tick_params(axis="x", labelrotation=30)
    else:
        panel.locator_params(axis="x", nbins=4)
        panel.xaxis.set_major_formatter(lambda value, _: format_number(value))
