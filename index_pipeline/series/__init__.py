"""Roll indices, CMFIs and carry: the series that all rulebooks share."""
