"""Skies, dense references and comparisons that several tests share."""
