"""Dagster resources: a run's configuration, its lock and alerts, and the home's instance."""
