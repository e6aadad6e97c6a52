"""Whom to restrict in each cluster: nobody, the high-risk group or everybody."""
