"""Posterior maps: on the sphere, at given places, and as images."""
