"""Predictive draws, their export for forecast hubs, and scoring."""
