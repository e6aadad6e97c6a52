"""Policies, rewards and the search for the one with the best posterior-expected reward."""
