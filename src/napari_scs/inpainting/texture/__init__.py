"""Detail for wide holes, copied from patches of the image itself."""
