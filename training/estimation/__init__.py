"""Training the networks that estimate noise."""
