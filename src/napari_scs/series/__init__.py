"""What is measured of a series: how alike its planes are, and the noise that they share."""
