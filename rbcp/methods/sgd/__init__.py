"""Stochastic gradient descent, for a market that is known through its draws."""

from rbcp.methods.sgd.method import SGD

__all__ = ["SGD"]
