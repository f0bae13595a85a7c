"""Charts as plain data, which any view can draw."""
