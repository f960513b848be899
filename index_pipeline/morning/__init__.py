"""The morning page: how every index stands, and what an operator has to do."""
