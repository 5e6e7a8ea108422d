"""The running agent: messages in, alerts and metrics out, and the state that outlives it."""
