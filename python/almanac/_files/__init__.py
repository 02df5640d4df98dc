"""File formats: from bytes on disk to arrays, with what the file says about them."""
