"""One module for each scientific task, written against `Orbits` and so valid for every kind of model."""
