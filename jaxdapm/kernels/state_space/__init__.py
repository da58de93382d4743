"""The general linear Gaussian model, date by date or in parallel."""
