"""What the noise is like, how to find that out from an image, and how to even it out."""
