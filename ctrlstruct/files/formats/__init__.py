"""The readers of all formats but tables. Each file defines its `Format` records."""
