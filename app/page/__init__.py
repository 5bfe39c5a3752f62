"""The page: its controls and panes."""
