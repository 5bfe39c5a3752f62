"""Pictures as plain data, made from a view. The page and the figure files both draw them."""
