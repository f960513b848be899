"""The home folder: where its files are, and its settings."""
