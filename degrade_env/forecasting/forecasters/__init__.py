"""Ways from a log's lives to draws of each part's future. The backtest weighs and calibrates them."""
