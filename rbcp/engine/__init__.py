"""The engine: the cutting-plane loop, its master and its oracles, and the methods that need no master."""
