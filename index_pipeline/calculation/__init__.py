"""From market data and a rulebook to histories, published levels and records."""
