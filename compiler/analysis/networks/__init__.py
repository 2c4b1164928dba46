"""What is worked out in floating point from the rates of the flows: for groups, seasons and chance."""
