"""The DuckDB store: a ledger that is only added to, and the stages behind its current levels."""
