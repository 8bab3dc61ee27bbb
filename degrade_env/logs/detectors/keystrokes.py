"""What a mistyped time may have been meant to be."""

import re
from string import digits

import numpy as np
import pandas as pd

from degrade_env.support.arrays import Floats


def keystrokes_from(time: float, dated: bool) -> Floats:
    """With one digit changed, added or left out, or two swapped. A date's day and month may be."""
    text = spelt(time, dated).replace(",", "")
    places = range(len(text))
    typed = {text[:i] + digit + text[i + 1 :] for i in places for digit in digits}
    typed |= {text[:i] + text[i + 1 : i + 2] + text[i] + text[i + 2 :] for i in places}
    if dated:
        typed.add(text[:5] + text[8:] + text[4:7])
        texts = sorted(each for each in typed if re.fullmatch(r"(19|20)\d\d-\d\d-\d\d", each))
        dates = pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce").dropna()
        return np.setdiff1d((dates - pd.Timestamp(0)).days + time % 1, time)
    typed |= {text[:i] + digit + text[i:] for i in range(len(text) + 1) for digit in digits}
    typed |= {text[:i] + text[i + 1 :] for i in places}
    return np.setdiff1d([float(each) for each in typed if re.fullmatch(r"\d+(\.\d+)?", each)], time)


def spelt(time: float, dated: bool) -> str:
    return str(np.datetime64(int(time), "D")) if dated else f"{time:,.12g}"
