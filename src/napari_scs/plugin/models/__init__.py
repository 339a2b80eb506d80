"""What the widgets show and change. Nothing here needs Qt."""
