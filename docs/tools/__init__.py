"""Tools that generate parts of the manual and build its site. They are not part of the installed package."""
