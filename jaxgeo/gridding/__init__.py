"""The plain verbs of gridding: from picks and whatever else is known to a map, with its diagnostics."""
