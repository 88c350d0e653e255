"""A cell's description: its schema, its file, its voltage model and the kernel's integer tables."""
