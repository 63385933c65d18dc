"""The published capacity-expansion study, on our own instances. Run `python -m study --help`."""
