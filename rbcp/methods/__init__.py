"""Methods: the cutting-plane loop and its accelerators, Newton, fixed point, stochastic gradient."""
