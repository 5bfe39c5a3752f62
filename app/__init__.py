"""The dashboard, its pictures and the command line."""
