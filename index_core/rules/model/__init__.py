"""The sections of a rulebook and their validation. Each selection method also has its logic here, in `methods/`."""
