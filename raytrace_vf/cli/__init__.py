"""The command line: options and printing only. Each command imports what it needs."""
