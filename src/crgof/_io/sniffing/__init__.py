"""Working out how a table is laid out: its header, its columns and their values."""
