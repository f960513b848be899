"""The daily close: what is due, its files, and alerts."""
