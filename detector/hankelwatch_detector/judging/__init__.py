"""The state and the rules by which a stream of samples is judged."""
