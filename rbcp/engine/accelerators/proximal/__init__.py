"""The proximal method of multipliers: one accelerator for every measure and limit that has a dual set."""
