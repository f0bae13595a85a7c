"""The terminal, the web page, pictures and printed lines."""
