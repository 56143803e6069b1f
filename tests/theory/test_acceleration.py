import numpy as np
import pytest

from rsfsdr.config import load_config
from rsfsdr.errors import InputError
from rsfsdr.theory.acceleration import accelerating_crlb
from rsfsdr.theory.crlb import crlb, in_range_and_velocity
from rsfsdr.waveform.kinematics import delay_of, stretch_of
from tests.theory import trains
from tests.theory.test_crlb import assert_close

LIGHT = 299_792_458.0
#: A train, the range, velocity and acceleration, and the wave's speed.
CASES = {
    "sonar": lambda: (load_config("sonar").train(), (4.2, -2.5, 0.7), 343.0),
    "violent": lambda: (load_config("sonar").train(3), (6.1, 14.0, -60.0), 343.0),
    "ofdm": lambda: (load_config("sonar", {"waveform.code": "ofdm"}).train(), (2, 1, 3), 343.0),
    "rippled rf": lambda: (trains.CASES["rippled rf"]()[0], (1500.3, 30.0, 5.0), LIGHT),
    "uneven": lambda: (trains.unevenly_sent(trains.retuned()), (3003.0, 3.0, -5.0), LIGHT),
}


def sampled_echo(train, motion, speed, time):
    """At ``time[pulse]`` after each pulse's start, with the light-time equation for each sample."""
    range_, velocity, acceleration = motion
    length, one_way = train.starts[-1] + train.pri_samples / train.sample_rate, 0.0
    for _ in range(20):
        met = train.starts[:, None] + time - one_way
        one_way = (range_ + velocity * met + acceleration * met * (met - length) / 2) / speed
    sent = time - 2 * one_way
    # Any phase may be taken out. Without the carrier's, the matrix is well conditioned.
    turns = train.carriers[..., None] * sent[:, None] + 2 * range_ / speed * train.carriers.mean()
    return train.envelope(sent) * (train.gains[..., None] * np.exp(2j * np.pi * turns)).sum(axis=1)


@pytest.mark.parametrize("case", CASES)
def test_matches_a_numerical_fisher_matrix(case):
    train, motion, speed = CASES[case]()
    width, length = train.envelope.width, train.starts[-1]
    walk = abs(motion[1]) * length * 1.2 + abs(motion[2]) * length**2 / 4
    reach = 2 * width + 2 * walk / speed
    time = 2 * motion[0] / speed + np.arange(-reach, reach, width / 300)[None]
    steps = 1e-4 * speed / train.carriers.mean() / length ** np.arange(3)
    echo = sampled_echo(train, motion, speed, time).ravel()
    ends = [
        [sampled_echo(train, motion + sign * step, speed, time).ravel() for step in np.diag(steps)]
        for sign in (1, -1)
    ]
    columns = np.vstack([np.subtract(*ends) / 2, echo, 1j * echo])
    fisher = 2 * 50 * (columns.conj() @ columns.T).real / np.vdot(echo, echo).real
    expected = np.linalg.inv(fisher)[:3, :3] * np.outer(steps, steps)
    assert_close(accelerating_crlb(train, *motion, speed, 50), expected, 2e-3)


def test_a_known_acceleration_of_zero_gives_the_steady_bound():
    train, place = load_config("sonar").train(), (delay_of(4.2, 3, 343), stretch_of(3, 343))
    known = np.linalg.inv(np.linalg.inv(accelerating_crlb(train, 4.2, 3, 0, 343, 50))[:2, :2])
    assert_close(known, in_range_and_velocity(crlb(train, *place, 50), *place, 343), 1e-6)


def test_refuses_a_target_that_outruns_the_wave():
    with pytest.raises(InputError, match="outrun"):
        accelerating_crlb(load_config("sonar").train(), 4.2, 0, 1e4, 343, 50)
