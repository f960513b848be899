"""Rulebooks: one TOML file an index family, and the typed models that check them."""
