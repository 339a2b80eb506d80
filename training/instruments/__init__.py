"""One simulator of instruments, for the noise estimator and the cascades alike.

A *pair* has the axes (2, colour, y, x): what was recorded, and what it would be without noise.
"""
