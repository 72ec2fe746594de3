"""Results as JSON files that load back, and can be rechecked against their data."""
