"""Market data and series, put on one rulebook's Calculation Days."""
