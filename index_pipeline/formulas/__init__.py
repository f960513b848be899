"""The formulas of a rulebook: reading their text, and working out their values. A formula is data, never code."""
