import io
from typing import get_args

import numpy as np
import orjson
import pytest

from hankelwatch.cli.main import main
from hankelwatch.cli.simulate import AttackName
from hankelwatch.simulation import SENSORS, Attack, Tanks, record, remote
from hankelwatch.simulation.attacks import AttackKind
from hankelwatch.simulation.clocked import Run


@pytest.fixture
def simulate(capsys):
    def run(arguments):
        with pytest.raises(SystemExit) as ended:
            main(["simulate", *arguments.split()])
        return ended.value.code, *capsys.readouterr()

    return run


def numbers(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", skip_header=1)[:, 1:]


def test_a_recording_has_times_and_the_attack_where_it_was_asked_for(simulate, tmp_path):
    path = tmp_path / "plant.csv"
    status, _, log = simulate(
        f"--csv {path} --seed 2 --period 500ms --duration 1m "
        "--attack ramp --sensor inflow --size 0.5 --attack-at 10s --attack-for 20s"
    )
    header, first, second, *_ = path.read_text().splitlines()
    assert status == 0
    assert header.split(",") == ["time", *SENSORS]
    assert first.startswith("2024-01-01T00:00:00Z,")
    assert second.startswith("2024-01-01T00:00:00.500Z,")
    assert "ramp attack of +0.5 on inflow at 2024-01-01T00:00:10Z for 20s" in log
    expected = record(120, seed=2, attacks=[Attack("ramp", 20, 40, "inflow", 0.5)])
    assert np.array_equal(numbers(path.read_text()), expected)


def test_the_papers_plant_keeps_full_precision_and_shows_an_impulse_one_row_later(simulate):
    plain = "--plant paper --csv - --duration 300s"
    honest = numbers(simulate(plain)[1])
    change = numbers(simulate(f"{plain} --attack impulse --size 1e-4 --attack-at 249s")[1]) - honest
    np.testing.assert_allclose(honest[51:], honest[:-51], atol=1e-12)
    assert not change[:250].any()
    np.testing.assert_allclose(change[250], [0] * 9 + [1e-4], atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--size 3", "say which attack"),
        ("--attack bias --duration 10m", "when the run is over"),
        ("--attack bias --size nan", "--size must be"),
        ("--attack bias --send", "leave out --csv"),
        ("--attack bias --plant paper", "--attack impulse"),
        ("--period 0.5ms", "whole number of milliseconds"),
        ("--duration soon", "--duration: 'soon' is not a duration"),
        ("--duration 9999y", "at most 100 years"),
        ("--speed -1", "--speed must be"),
        ("--seed -1", "--seed must be"),
        ("--topic plant/#", "--topic must be"),
    ],
)
def test_bad_usage_is_named_and_writes_nothing(simulate, tmp_path, arguments, message):
    status, _, error = simulate(f"--csv {tmp_path / 'plant.csv'} {arguments}")
    assert status == 2
    assert message in error
    assert not list(tmp_path.iterdir())


def test_an_unwritable_recording_is_named(simulate, tmp_path):
    status, _, error = simulate(f"--csv {tmp_path / 'absent' / 'plant.csv'}")
    assert status == 2
    assert "cannot write" in error


def test_the_command_offers_every_kind_of_attack():
    assert tuple(AttackName) == get_args(AttackKind)


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"[" * 100_000,
        b"[1]",
        b'{"kind": ["bias"], "seconds": 1}',
        b'{"kind": "bias", "seconds": 1e300}',
        b'{"kind": "bias", "seconds": 1, "size": 1e300}',
        b'{"kind": "bias", "seconds": 1, "sensor": {}}',
    ],
    ids=lambda payload: payload[:50].decode(),
)
def test_a_malformed_order_is_refused_and_changes_nothing(payload):
    run = Run(Tanks(), start=0, period=1)
    reply, line = remote.obey(run, "plant", payload)
    assert orjson.loads(reply)["started"] is False
    assert line.startswith("refused")
    assert run.plant.attacks == []


def test_an_order_for_another_simulator_is_passed_over():
    run = Run(Tanks(), start=0, period=1)
    order = b'{"topic": "theirs", "kind": "bias", "seconds": 5}'
    assert remote.obey(run, "ours", order) is None
    assert run.plant.attacks == []
    remote.obey(run, "theirs", order)
    assert run.plant.attacks == [Attack("bias", 0, 5, "tank1_level", 4.0)]
