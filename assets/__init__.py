"""The Dagster graph: one module for each stage, then the close, the jobs, the schedule and the sensor."""
