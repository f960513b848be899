"""Getting data in: reading files, converting vendors' layouts, the inbox and downloads."""
