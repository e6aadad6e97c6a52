"""What users hold: studies, models and runs. This layer joins the ones below it, and the command line calls it."""
