"""The screens that a security must pass to be eligible."""
