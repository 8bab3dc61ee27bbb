"""What a mistyped time may have been meant to be."""

import re
from string import digits

import numpy as np
import pandas as pd

from degrade_env.support.arrays import Floats

_DATE = re.compile(r"(19|20)\d\d-\d\d-\d\d")
_NUMBER = re.compile(r"\d+(\.\d+)?")


def one_keystroke_from(time: float, dated: bool) -> Floats:
    """The other times that have one digit changed, added or left out, or two digits swapped.

    If `dated`, times are days since 1970, with the time of day as their fraction. A date keeps its
    length, and may also have its day and month swapped.
    """
    text = spelt(time, dated).replace(",", "")
    places = range(len(text))
    changed = {text[:i] + digit + text[i + 1 :] for i in places for digit in digits}
    # Only neighbouring characters are swapped. Texts that are no date or number are dropped below.
    swapped = {text[:i] + text[i + 1 : i + 2] + text[i] + text[i + 2 :] for i in places}
    if dated:
        year, month, day = text.rsplit("-", 2)
        variants = changed | swapped | {f"{year}-{day}-{month}"}
        texts = sorted(filter(_DATE.fullmatch, variants))
        dates = pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce").dropna()
        time_of_day = time % 1
        return np.setdiff1d((dates - pd.Timestamp(0)).days + time_of_day, time)
    added = {text[:i] + digit + text[i:] for i in range(len(text) + 1) for digit in digits}
    left_out = {text[:i] + text[i + 1 :] for i in places}
    numbers = filter(_NUMBER.fullmatch, changed | swapped | added | left_out)
    return np.setdiff1d([float(number) for number in numbers], time)


def spelt(time: float, dated: bool) -> str:
    """A time as a user would write it."""
    return str(np.datetime64(int(time), "D")) if dated else f"{time:,.12g}"
