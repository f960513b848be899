"""DuckDB: the store of record, and the stage tables that assets hand to each other."""
