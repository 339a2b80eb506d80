"""From an image and its settings to a plan: check once, and settle all that is global."""
