"""Refit at past dates on what was known then, and score the forecasts."""
