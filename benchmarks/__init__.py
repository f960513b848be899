"""Speed and memory. `make benchmark` runs them all; see docs/performance.md."""
