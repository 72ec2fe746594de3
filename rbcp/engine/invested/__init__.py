"""The fully invested programme: a convex objective on weights that sum to 1, with a certified gap."""
