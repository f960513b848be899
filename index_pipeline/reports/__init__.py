"""Explanations, positions, reconciliations and factsheets, all made from records."""
