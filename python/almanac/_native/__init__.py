"""Calls into the Go core. Nothing outside this package knows about ctypes."""

from almanac._native.library import Handle, call

__all__ = ["Handle", "call"]
