"""The figure of a forecast."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from degrade_env.forecasting.result import LogForecast
from degrade_env.plots.style import COLOURS, panels, plain

_MOST_READINGS = 2_000


def plot_forecast(forecast: LogForecast) -> Figure:
    """Each part's readings as the gauge showed them, the limit, and the 95% band of those to come.

    A large log shows the twelve parts that have the least time left, or else its first twelve.

    Args:
        forecast: what `forecast` returned.
    """
    bands, told = forecast.bands.groupby("part", sort=False), forecast.understood
    figure, axes = panels(bands.ngroups, height=3.0 if bands.ngroups > 3 else 3.6)

    def clock(times: Any) -> Any:
        return (np.asarray(times) * 86_400).astype("datetime64[s]") if forecast.dated else times

    for panel, (_, band) in zip(axes, bands, strict=True):
        part = forecast.parts[index := band["part"].iloc[0]]
        seen = forecast.readings[forecast.readings["part"] == index].tail(_MOST_READINGS)
        panel.plot(clock(seen["time"]), seen["value"], ".", color=COLOURS[0], label="readings")
        if forecast.worn_out is not None:
            panel.axhline(forecast.worn_out, color="black", linestyle="--", label="worn out")
        if part.remaining or part.reading:
            time = clock(band["time"])
            panel.plot(time, band["median"], color=COLOURS[1], label="median")
            panel.fill_between(
                time, band["low"], band["high"], color=COLOURS[1], alpha=0.2, label="95% band"
            )
        if forecast.worn_out is not None and forecast.at is None:
            # What lies far past the limit would flatten the rest.
            low, high = np.quantile([*seen["value"], forecast.worn_out], [0, 1])
            room = 0.15 * (high - low) or None
            panel.set_ylim(room and low - room, room and high + room)
        where = f" in {part.slot}" * (not part.part.endswith(part.slot))
        panel.set(
            title=plain(part.part + where) + ", extrapolated" * part.extrapolates,
            xlabel=plain(told["time"]),
            ylabel=plain(told.get("value", "reading")),
        )
        if forecast.dated:
            panel.tick_params(axis="x", labelrotation=30)
        else:
            panel.locator_params(axis="x", nbins=5)
    max(axes, key=lambda panel: len(panel.lines)).legend(frameon=False)
    if bands.ngroups < len(forecast.parts):
        figure.suptitle(f"{bands.ngroups} of {len(forecast.parts):,} parts")
    return figure
