"""Controllers, their certificates and their files."""
