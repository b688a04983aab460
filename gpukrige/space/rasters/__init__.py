"""Opening rasters, finding the files behind them, and knowing them again."""
