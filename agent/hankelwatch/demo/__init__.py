"""The demonstration: a broker, the simulated plant and the agent, in one terminal."""
