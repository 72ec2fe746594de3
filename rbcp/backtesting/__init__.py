"""Strategies run over a history: ``rbcp.backtest`` and what it returns."""
