"""The options of each task as one frozen object, which every way in builds."""
