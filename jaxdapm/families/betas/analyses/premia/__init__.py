"""What the cross-section paid for each factor, and how much of returns that explains."""
