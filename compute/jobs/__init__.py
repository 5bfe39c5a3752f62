"""Sharing the processor and finished results among requests."""
