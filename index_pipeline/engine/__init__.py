"""The kinds of index. Arrays in, arrays out, no I/O."""
