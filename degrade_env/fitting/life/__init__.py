"""Parts that age and differ: their lives in a log, and the model that is fitted to them."""
