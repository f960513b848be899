"""A candidate's tables, and their Pandera schemas."""
