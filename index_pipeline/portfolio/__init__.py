"""The parts that a portfolio is put together from: a schedule, weights, limits and money."""
