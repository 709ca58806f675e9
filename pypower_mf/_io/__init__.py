"""Case files in, case files out."""
