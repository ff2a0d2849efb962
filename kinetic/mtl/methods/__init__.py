"""One file a method. Each file here is imported, and its method registered, automatically."""
