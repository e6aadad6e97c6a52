"""Model families: dynamics, priors and observation parts, one folder each."""
