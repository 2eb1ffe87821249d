"""Code and objects for other tools."""
