"""From a log to a certified gain."""
