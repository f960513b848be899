"""The input tables, and what is known about markets: calendars, contract dates, plausible values."""
