"""Budgets and constraints as users state them, and the explanation of a set that no portfolio meets."""
