"""Exosystems, libraries, plants and internal models."""
