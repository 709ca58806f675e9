"""The power flow: from a network to an operating point."""
