"""Every option, declared once for flags, run files and the Python API."""
