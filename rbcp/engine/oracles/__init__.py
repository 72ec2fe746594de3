"""Oracles: a measure joined to a market. They know nothing of Pyomo."""
