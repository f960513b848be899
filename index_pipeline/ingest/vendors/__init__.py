"""Vendors' files, converted to our tables."""
