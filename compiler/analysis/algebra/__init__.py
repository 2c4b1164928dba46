"""Exact arithmetic, signs and elimination. Nothing here knows what a compartment is."""
