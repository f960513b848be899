"""A rulebook and its inputs in, a candidate for publication out."""
