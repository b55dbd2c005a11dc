"""The long frame: its rules, its expressions, its other shapes and its counts."""
