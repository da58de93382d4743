"""What earlier dates say of later ones: within the sample, after it, and in a backtest."""
