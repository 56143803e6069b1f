"""A filter from standard input to standard output that adds noise and one echo to stereo sound.

Its arguments are the echo's range when the first sound comes, and its velocity.
"""

import sys

import numpy as np

RATE, SPEED, BLOCK, TAPS = 48_000, 343.0, 480, np.arange(-15, 17)


def main(range_, velocity):
    past, done, noise = np.zeros(RATE // 10), 0, np.random.default_rng(1)
    print("ready", file=sys.stderr, flush=True)
    while len(data := sys.stdin.buffer.read(8 * BLOCK)) == 8 * BLOCK:
        sound = np.frombuffer(data, np.float32)[::2]
        past = np.append(past[BLOCK:], sound)
        time = (done + np.arange(BLOCK)) / RATE
        delay = 2 * (range_ + velocity * time) / (SPEED + velocity) * RATE
        place = past.size - BLOCK + np.arange(BLOCK) - delay
        index = place.astype(int)[:, None] + TAPS
        offset = index - place[:, None]
        echo = np.sum(past[index] * np.sinc(offset) * np.cos(np.pi * offset / 32) ** 2, axis=1)
        heard = sound + 0.03 * echo + 3e-4 * noise.normal(size=BLOCK)
        sys.stdout.buffer.write(np.repeat(heard, 2).astype(np.float32).tobytes())
        sys.stdout.buffer.flush()
        done += BLOCK * bool(done or sound.any())


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
