"""Momentum, carry and volatility."""
