"""Variants of a rulebook: sweeps over settings, and fitting the readings. Nothing here publishes."""
