"""The arithmetic that all kinds of node share. Arrays in, arrays out, no I/O."""
