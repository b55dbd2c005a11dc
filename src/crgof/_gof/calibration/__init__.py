"""The tests' own null distributions: listed exactly, drawn, or given by their moments."""
