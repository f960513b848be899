"""Calculating a candidate for publication from a rulebook and its inputs."""
