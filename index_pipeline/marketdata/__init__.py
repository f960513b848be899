"""The input tables, and what is built in: markets, calendars, contract dates, the demo market."""
