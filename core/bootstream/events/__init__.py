"""Conversion of raw columns to validated events that can be weighted."""
