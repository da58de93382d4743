"""What names a row or a column: periods, date stamps, names and maturities."""
