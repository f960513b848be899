"""Roll indices and constant-maturity prices."""
