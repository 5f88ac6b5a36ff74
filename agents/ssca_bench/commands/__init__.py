"""One module a subcommand: its name is the subcommand's, and its `command` function the entry point."""
