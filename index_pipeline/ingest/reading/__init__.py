"""Reading files, as people save them, into typed tables."""
