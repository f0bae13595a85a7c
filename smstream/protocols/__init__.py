"""Other programs' encodings, which files and radios share."""
