"""Budgets on linear forms of the exposures: groups that hold their least risky mix, and factors."""
