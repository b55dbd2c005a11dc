"""From a table to the long frame: a file per layout, and `choice` to tell which a table has."""
