"""Sampling, diagnostics and the files of a saved run."""
