"""A primal-dual interior-point method, for any measure and limits whose dual sets a few inequalities bound."""
