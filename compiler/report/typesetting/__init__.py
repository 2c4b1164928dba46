"""Names, numbers and formulas to TeX that fits the page."""
