"""The studies of the book's five sources, at full size. See docs/replications.md."""
