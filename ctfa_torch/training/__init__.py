"""Label links and fit the network. It uses whole runs, so only the command line imports it."""
