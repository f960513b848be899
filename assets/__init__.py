"""Dagster assets, checks, jobs and the schedule. The arithmetic is in index_pipeline."""
