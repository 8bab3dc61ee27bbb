"""The figure of a forecast."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator
from matplotlib.figure import Figure

from degrade_env.forecasting.result import LogForecast, label_of
from degrade_env.model.units import Wording, amount
from degrade_env.plots.style import COLOURS, panels, plain

_MOST_READINGS = 2_000
_BAND = ("median", "low", "high")
_TITLE_WIDTH = 40


def plot_forecast(forecast: LogForecast) -> Figure:
    """Each part's readings as the gauge showed them, the limit, and the 95% band of those to come.

    A large log shows the twelve parts that have the least time left, or else its first twelve.

    Args:
        forecast: what `forecast` returned.
    """
    shown = forecast.bands["part"].unique()
    figure, axes = panels(len(shown), height=3.0 if len(shown) > 3 else 3.6)
    for panel, index in zip(axes, shown, strict=True):
        draw_part(panel, forecast, index)
    max(axes, key=lambda panel: len(panel.lines)).legend(frameon=False)
    if len(shown) < len(forecast.parts):
        figure.suptitle(f"{len(shown)} of {len(forecast.parts):,} parts")
    return figure


def draw_part(panel: Axes, forecast: LogForecast, index: int) -> None:
    part = forecast.parts[index]
    told = forecast.understood
    words = Wording(forecast.units)
    band = forecast.bands[forecast.bands["part"] == index]
    scale = words.wear_scale
    seen = forecast.readings[forecast.readings["part"] == index].tail(_MOST_READINGS)

    def clock(times: Any) -> Any:
        return (np.asarray(times) * 86_400).astype("datetime64[s]") if forecast.dated else times

    kept = seen[~seen["left_out"]]
    left_out = seen[seen["left_out"]]
    limit = forecast.worn_out if part.worn_out is None else part.worn_out
    panel.plot(clock(kept["time"]), scale * kept["value"], ".", color=COLOURS[0], label="readings")
    if limit is not None:
        panel.axhline(scale * limit, color="black", linestyle="--", label="worn out")
    if len(left_out):
        times = clock(left_out["time"])
        values = scale * left_out["value"]
        panel.plot(times, values, "x", color="dimgrey", label="left out")
    if part.remaining or part.reading:
        time = clock(band["time"])
        (median, low, high) = (scale * band[c] for c in _BAND)
        panel.plot(time, median, color=COLOURS[1], label="median")
        panel.fill_between(time, low, high, color=COLOURS[1], alpha=0.2, label="95% band")
    if limit is not None and forecast.at is None:
        # What lies far past the limit would flatten the rest.
        low, high = scale * np.quantile([*seen["value"], limit], [0, 1])
        room = 0.15 * (high - low) or None
        panel.set_ylim(room and low - room, room and high + room)
    title = plain(label_of(part)) + (", extrapolated" if part.extrapolates else "")
    panel.set_title(textwrap.fill(title, _TITLE_WIDTH, break_long_words=False))
    panel.set(
        xlabel=plain(told["time"] if forecast.dated else forecast.units.time or told["time"]),
        ylabel=plain(words.wear_unit or told.get("value", "reading")),
    )
    if forecast.dated:
        ticks = AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_locator(ticks)
        panel.tick_params(axis="x", labelrotation=30)
    else:
        panel.locator_params(axis="x", nbins=4)
        panel.xaxis.set_major_formatter(lambda value, _: amount(value))
