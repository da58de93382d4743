"""What every fit shares: summary, diagnostics, storage, plots, tables and the report."""
