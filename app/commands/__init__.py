"""The subcommands. Each module has `add_arguments` and `run`, and its first line is its help."""
