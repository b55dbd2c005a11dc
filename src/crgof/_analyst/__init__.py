"""`analyse` and `report`: the whole chain, with its answer first."""
