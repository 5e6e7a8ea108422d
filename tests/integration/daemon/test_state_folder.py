"""State that is damaged, that does not fit, that cannot be written, or that is another's."""

import resource
import shutil

import numpy as np
import pytest

from tests.integration.daemon.checks import is_in, not_ready_because, order, reaches, subscribed
from tests.integration.daemon.plant import ALERTS, LEARNING, STATE, Plant, monitor
from tests.integration.waiting import PATIENCE


@pytest.fixture
def files(tmp_path, model_file):
    """The folder of a monitor that has learned its model."""
    folder = tmp_path / "agent/state/monitors/boiler"
    folder.mkdir(parents=True)
    shutil.copy(model_file, folder / "model.npz")
    return folder


def test_a_damaged_model_is_kept_and_only_an_operator_replaces_it(bus, listen, embed, files):
    damaged = (files / "model.npz").read_bytes()[:1000]
    (files / "model.npz").write_bytes(damaged)
    heard, plant = listen(bus), Plant(bus)
    agent = subscribed(embed(bus, monitor(learn="20m")))
    raised = heard.wait_for(ALERTS, kind="blind")
    assert "model.npz" in raised["summary"]
    not_ready_because(agent, "hankelwatch ctl relearn boiler")
    agent.stop()
    subscribed(agent.start(), 2)
    plant.send(50)
    reaches(agent, "messages_total", 50)
    heard.wait_for(STATE)
    assert {each["state"] for each in heard.json(STATE)} == {"blind"}
    assert (files / "model.npz").read_bytes() == damaged

    order(agent, "relearn", monitor="boiler")
    assert heard.wait_for(ALERTS, 2)["id"] == raised["id"]
    plant.send(LEARNING + 10)
    is_in(agent, "normal")
    assert (files / "model.npz.kept-1").read_bytes() == damaged


def test_a_model_that_no_longer_fits_waits_for_the_config_to_be_put_right(broker, embed, files):
    agent = subscribed(embed(broker, monitor(period="5s")))
    not_ready_because(agent, "learned at a period of 1s")
    agent.write(monitor())
    order(agent, "reload")
    Plant(broker).send(50)
    is_in(agent, "normal")


def test_a_model_that_has_gone_is_not_learned_again_unasked(broker, embed, files):
    agent = subscribed(embed(broker, monitor()))
    Plant(broker).send(10)
    is_in(agent, "normal")
    agent.stop()
    (files / "model.npz").unlink()
    not_ready_because(agent.start(), "has gone")
    is_in(agent, "blind")


def test_progress_from_a_later_release_and_a_damaged_outbox_are_kept(bus, listen, embed, files):
    np.savez(files / "progress.npz", header=np.frombuffer(b'{"format": 99}', np.uint8))
    state = files.parent.parent
    for name in ("outbox.jsonl", "session.json"):
        (state / name).write_bytes(b"\x00\xff junk\n")
    heard = listen(bus)
    agent = subscribed(embed(bus, monitor()))
    Plant(bus).begin_attack()
    assert "later release" in heard.wait_for(STATE, state="attack")["warnings"][0]
    kept = sorted(path.name for path in state.rglob("*.kept-1"))
    assert kept == ["outbox.jsonl.kept-1", "progress.npz.kept-1", "session.json.kept-1"]
    assert all(name.removesuffix(".kept-1") in agent.log() for name in kept)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="only Linux can limit another process")
@pytest.mark.slow
def test_a_full_disk_stops_no_detection_and_is_caught_up_with(bus, listen, start_agent):
    heard, plant = listen(bus), Plant(bus, row=0)
    agent = subscribed(start_agent(bus, monitor(learn="20m")))
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
    plant.send(LEARNING)
    plant.begin_attack()
    raised = heard.wait_for(ALERTS, kind="attack")
    agent.wait_until(lambda: agent.metric("hankelwatch_storage_ok") == 0, "the failure to show")
    assert not (agent.state_dir / "monitors/boiler/model.npz").exists()

    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, usual)
    reaches(agent, "storage_ok")
    agent.kill()
    agent.start()
    plant.episode()
    assert heard.wait_for(ALERTS, event="cleared")["id"] == raised["id"]


def test_a_read_only_disk_stops_no_detection(bus, listen, start_agent, sabotage, files):
    fault = """
        import errno, os, sys
        def hook(event, arguments):
            writes = event in ("os.rename", "os.remove") or (
                event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
            )
            if writes and str(arguments[0]).startswith(os.environ["HANKELWATCH_STATE_DIR"]):
                raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        sys.addaudithook(hook)
    """
    heard = listen(bus)
    agent = subscribed(start_agent(bus, monitor(), env=sabotage(fault)))
    Plant(bus).episode()
    heard.wait_for(ALERTS, kind="attack", event="cleared")
    assert "hankelwatch_storage_ok 0" in agent.get("/metrics")[1]
    assert agent.stop() == 0
    assert agent.log().count("Detection goes on, but a restart") == 1


def test_two_agents_cannot_share_a_state_folder(broker, embed, start_agent, boiler):
    first = subscribed(embed(broker, boiler))
    env = {"HANKELWATCH_STATE_DIR": str(first.state_dir)}
    second = start_agent(broker, boiler, folder="second", env=env)
    assert second.process.wait(PATIENCE) == 2
    assert second.log().startswith("error: another agent is using the state folder")
    assert order(first, "status")["connected"]
