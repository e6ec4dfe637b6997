"""Emulated bases and cameras."""
