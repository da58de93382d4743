"""Factor regressions with correlated, fat-tailed errors, and the choice between them."""
