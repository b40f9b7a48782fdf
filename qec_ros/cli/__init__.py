"""The `qec` command, one file a subcommand."""
