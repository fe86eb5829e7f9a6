"""Model files, data files and exports."""
