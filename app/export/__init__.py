"""Taking a view away: as a figure, as numbers, or as Python."""
