"""What follows from a maximum: estimates and their intervals, expected counts, hidden states and simulation."""
