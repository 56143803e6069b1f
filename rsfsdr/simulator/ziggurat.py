"""Normal values from random words, by Marsaglia and Tsang's ziggurat (2000).

They are those of NumPy's ``standard_normal`` in single precision, several times as fast, since no
call is made for a word and no branch hangs on its sign. The area under f(x) = exp(−x²/2) is cut
into 256 equal layers. A word picks a layer and an x within its width, and 98.5% of the time that x
lies under the layer above, and so under the curve.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rsfsdr.simd.arrays import Singles
from rsfsdr.simd.compiler import kernel

_LAYERS, _STEPS = 256, 2**23
#: Where the tail begins: at this x, the layers end exactly at the top.
_TAIL = 3.6541528853610088


def _layers() -> tuple[Singles, NDArray[np.int32], Singles]:
    """Each one's signed step in x, its steps under the layer above, and f at its edge.

    Layer 0 is the lowest, with the tail. The others run from the top down.
    """
    lowest = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * lowest + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [_TAIL]
    while len(edges) < _LAYERS - 1:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    x = np.array([0.0, *edges[::-1]])
    steps = np.append(area / lowest, x[1:]) / _STEPS
    inside = np.rint(np.roll(x, 1) / steps).astype(np.int32)
    return np.append(steps, -steps).astype(np.float32), inside, np.exp(-x * x / 2).astype("f4")


_STEP, _INSIDE, _HEIGHT = _layers()
#: What the next word is for.
_VALUE, _WEDGE, _TAIL_X, _TAIL_DEPTH = range(4)


@kernel
def normals(state: NDArray[np.uint64], out: Singles) -> None:
    """Fills ``out`` from this state of Doty-Humphrey's SFC64, whose steps give two words each."""
    single, whole = np.float32, np.uint64
    a, b, c, counter = state[0], state[1], state[2], state[3]
    done, wanted, x, first = 0, _VALUE, single(0), whole(0)
    while done < out.size:
        both, counter = a + b + counter, counter + whole(1)
        a, b, c = b ^ b >> whole(11), c + (c << whole(3)), (c << whole(24) | c >> whole(40)) + both
        for half in range(2):
            word = both >> whole(32 * half) & whole(0xFFFFFFFF)
            if wanted == _VALUE:
                first, size = word, np.int32(word >> whole(9))
                x = single(size) * _STEP[word & whole(511)]
                if size >= _INSIDE[word & whole(255)]:
                    wanted = _WEDGE if word & whole(255) else _TAIL_X
                    continue
            elif wanted == _WEDGE:
                wanted, layer = _VALUE, first & whole(255)
                rise = (_HEIGHT[layer - whole(1)] - _HEIGHT[layer]) * single(word >> whole(8))
                if rise * single(2.0**-24) + _HEIGHT[layer] >= math.exp(-0.5 * x * x):
                    continue
            else:
                # Beyond the last edge, an exponential value is kept with the chance exp(−x²/2).
                drawn = single(-math.log1p(single(word >> whole(8)) * single(-(2.0**-24))))
                if wanted == _TAIL_X:
                    wanted, x = _TAIL_DEPTH, single(1 / _TAIL) * drawn
                    continue
                if drawn + drawn <= x * x:
                    wanted = _TAIL_X
                    continue
                wanted, x = _VALUE, single(_TAIL) + x
                x = -x if first & whole(1 << 17) else x
            if done < out.size:
                out[whole(done)] = x
                done += 1
