"""`Fit`: making one, asking it, and storing it."""
