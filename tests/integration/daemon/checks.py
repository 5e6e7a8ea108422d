"""Waiting for an agent, and giving it orders."""

from hankelwatch.daemon.control import ask


def subscribed(agent, times=1):
    agent.wait_until(lambda: agent.log().count("subscribed to") >= times, "a subscription")
    return agent


def reaches(agent, metric, least=1, **labels):
    """Wait for a metric to be at least this."""
    name = f"hankelwatch_{metric}"
    agent.wait_until(lambda: agent.metric(name, **labels) >= least, f"{name}{labels} >= {least}")


def is_in(agent, state, monitor="boiler"):
    reaches(agent, "state", monitor=monitor, state=state)


def not_ready_because(agent, words):
    agent.wait_until(lambda: words in agent.get("/readyz")[1], f"{words!r} in /readyz")
    assert agent.get("/readyz")[0] == 503


def order(agent, action, **arguments):
    agent.wait_until((agent.state_dir / "control.sock").exists, "the control socket")
    return ask(agent.state_dir, action, **arguments)
