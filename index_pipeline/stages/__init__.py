"""A run as a chain of stages, each of which reads what the stages above it have stored."""
