"""What to make of a portfolio: its error bars, and the returns that it implies."""
