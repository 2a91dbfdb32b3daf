"""Collecting the messages between two commits, and each metric's part of them."""
