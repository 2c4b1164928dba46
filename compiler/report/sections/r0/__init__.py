"""The section on the basic reproduction number."""
