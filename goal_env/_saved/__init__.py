"""Trained runs on disk, and what earlier releases stored."""
