"""What the analyses share: it chooses how to find the motions of a model, and answers questions about them."""
