"""The DuckDB store: committing to it, reading it as of a time, verifying and migrating it."""
