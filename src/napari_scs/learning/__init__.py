"""Learning bases from patches."""
