"""Stochastic gradient descent, for a market that is known through its draws."""

from rbcp.engine.sgd.method import SGD

__all__ = ["SGD"]
