"""The reference helper in Python: see docs/reference-helpers.md."""
