"""The `pilotage` command: one module for each subcommand, with flags and printing only."""
