"""Markets as data: scenarios, moments, the stores behind them, and tables read from files."""
