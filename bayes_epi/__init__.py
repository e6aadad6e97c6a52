"""Bayesian epidemic models: from reported counts to a checked posterior, a forecast and a policy."""
