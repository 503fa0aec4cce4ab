"""One reader for each kind of file: bytes and options in, columns out."""
