"""Ways from a log's lives to draws of each part's future. A backtest weighs them."""
