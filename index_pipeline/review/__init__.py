"""The door between a calculated level and a published one. It reads no file and no store."""
