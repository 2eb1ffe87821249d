"""Logs, and the linear relation that they satisfy."""
