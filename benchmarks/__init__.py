"""Speed, measured side by side in one run: `make benchmark`. Each module's `run` gives rows of a table."""
