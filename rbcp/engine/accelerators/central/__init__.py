"""A primal-dual interior-point method, for drawdowns and for measures whose dual set is a ball of a divergence."""
