"""Who made each decision and correction, and the second pair of eyes that it may need."""
