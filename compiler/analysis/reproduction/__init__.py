"""A model to its infected compartments, its disease-free state and R0, in symbols."""
