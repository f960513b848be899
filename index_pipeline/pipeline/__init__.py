"""What a run does, from the data folder to the close files, without Dagster."""
