"""Tables of counts: pooling them, and testing them."""
