"""Random streams, vector mathematics, and claim laws as compiled code sees them."""
