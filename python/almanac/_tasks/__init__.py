"""Whole jobs that users start. Each joins the layers below it."""
