"""Serving many people: settings, the password, routes, logs, the disk cache and warming up."""
