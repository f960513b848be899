"""Getting the files of the closes, and the notices of corrections, to each client."""
