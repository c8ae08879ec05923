"""A package with a helper, for the adapter's tests."""
