"""Rulebooks: the TOML files that define indices, and the typed models that check them."""
