"""The conditional factor model: alphas, betas and volatilities that move (Bianchi)."""
