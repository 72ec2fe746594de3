"""Accelerators: they propose trial points and valid cuts, and have no say in the bounds."""
