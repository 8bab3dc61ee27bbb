"""The subcommands. Each loads what it needs when it runs."""
