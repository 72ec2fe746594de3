"""Methods for a risk that the mean and the covariance fix: Newton, fixed point, root."""
