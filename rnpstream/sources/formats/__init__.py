"""A reader for each format of file, and the detection of which one a file needs."""
