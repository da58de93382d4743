"""Return predictability, learned date by date, and the portfolios that follow from it."""
