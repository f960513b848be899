"""Speed and memory. `make benchmark` runs them all; see docs/reference/performance.md."""
