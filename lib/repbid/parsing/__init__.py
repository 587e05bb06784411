"""Numbers, encodings and separators, read the same way in logs and in sheets."""
