"""An analysis to the blocks of each section of its report."""
