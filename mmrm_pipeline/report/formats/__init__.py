"""One writer for each file format. None of them knows what a display is about."""
