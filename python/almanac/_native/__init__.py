"""Calls into the Go core and the C library. Nothing outside this package knows about ctypes."""

from almanac._native.library import Handle, ask, call, load

__all__ = ["Handle", "ask", "call", "load"]
