"""What each asset does, with no Dagster in it: read a stage, calculate, check, write."""
