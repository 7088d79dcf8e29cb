"""The `skymuster` command, with one module for each subcommand."""
