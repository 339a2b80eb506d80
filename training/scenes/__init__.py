"""What the weights learn from: pictures, and synthetic scenes for what those lack."""
