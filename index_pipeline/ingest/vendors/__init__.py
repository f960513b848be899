"""Converting vendors' files to our tables."""
