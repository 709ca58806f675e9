"""The case dict: its schema, its checks and the options."""
