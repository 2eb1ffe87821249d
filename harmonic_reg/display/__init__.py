"""Plots, tables and DataFrames, made from plain arrays and text."""
