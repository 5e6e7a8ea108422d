import numpy as np
import pytest

from hankelwatch.errors import InputError
from hankelwatch.simulation import SENSORS, Attack, record
from hankelwatch.simulation.tanks import INSTRUMENTS, REPLAY_LAG
from hankelwatch_detector import Detector, fit

LEVEL1, LEVEL2 = SENSORS.index("tank1_level"), SENSORS.index("tank2_level")
DURING = slice(400, 500)


@pytest.fixture(scope="module")
def honest():
    return record(600, seed=3)


def attacked(kind, **more):
    return record(600, seed=3, attacks=[Attack(kind, 400, 100, **more)])


def test_the_seed_decides_the_recording(honest):
    assert np.array_equal(record(50, seed=3), honest[:50])
    assert not np.array_equal(record(50, seed=4), honest[:50])


def test_readings_are_quantised(honest):
    for column, instrument in zip(honest.T, INSTRUMENTS.values(), strict=True):
        assert np.array_equal(column, column.round(instrument.decimals))


def test_the_controller_holds_the_level_and_water_is_conserved():
    readings = dict(zip(SENSORS, record(5000).T, strict=True))
    assert readings["tank2_level"].mean() == pytest.approx(80, abs=0.5)
    assert np.ptp(readings["outflow"]) > 0.5
    assert readings["inflow"].mean() == pytest.approx(readings["outflow"].mean(), rel=0.002)


@pytest.mark.parametrize(
    ("kind", "size", "lie"),
    [
        ("bias", -3.0, lambda level: level[DURING] - 3),
        ("ramp", 10.0, lambda level: level[DURING] + np.linspace(0.1, 10, 100)),
        ("freeze", None, lambda level: level[399]),
        ("replay", None, lambda level: level[400 - REPLAY_LAG : 500 - REPLAY_LAG]),
    ],
)
def test_a_lie_changes_one_sensor_for_exactly_its_span(honest, kind, size, lie):
    expected = honest.copy()
    expected[DURING, LEVEL1] = lie(honest[:, LEVEL1])
    np.testing.assert_allclose(attacked(kind, size=size), expected, atol=1e-9)


def test_a_lie_about_the_controlled_level_moves_the_real_water(honest):
    change = (attacked("bias", sensor="tank2_level", size=5.0) - honest)[480:500].mean(axis=0)
    assert abs(change[LEVEL2]) < 1
    assert change[LEVEL1] < -4


def test_an_injection_moves_more_water_than_the_reported_speed_explains(honest):
    def flow_per_speed(rows):
        return rows[420:500, SENSORS.index("inflow")].sum() / rows[420:500, 0].sum()

    assert flow_per_speed(attacked("actuator", size=6.0)) > 1.08 * flow_per_speed(honest)


@pytest.mark.parametrize("size", [-1e9, 1e9])
def test_the_plant_recovers_from_the_largest_attack(size):
    rows = record(1500, attacks=[Attack("bias", 0, 600, "tank2_level", size)])
    assert np.isfinite(rows).all()
    np.testing.assert_allclose(rows[-100:], record(1500)[-100:], atol=0.5)


@pytest.mark.parametrize(
    ("attack", "message"),
    [
        (Attack("bias", 0, sensor="level"), "no sensor 'level': use pump_speed"),
        (Attack("freeze", 0, size=1), "has no size"),
        (Attack("actuator", 0, sensor="inflow"), "leave out --sensor"),
        (Attack("impulse", 0), "--plant paper"),
    ],
)
def test_an_attack_that_does_not_suit_the_plant_is_refused(attack, message):
    with pytest.raises(InputError, match=message):
        record(1, attacks=[attack])


def test_the_detector_is_quiet_on_the_plant_and_catches_each_usual_attack():
    kinds = ("bias", "ramp", "freeze", "replay", "actuator")
    attacks = [Attack(kind, 6000 + 1500 * number, 240) for number, kind in enumerate(kinds)]
    rows = record(13000, seed=1, attacks=attacks)
    alarms = Detector(fit(rows[:1200], SENSORS)).run(rows).alarms
    assert not alarms[:6000].any()
    for attack in attacks:
        assert not alarms[attack.start - 1], attack
        assert alarms[attack.start : attack.end].any(), attack
