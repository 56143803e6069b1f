"""Each cause of an empty run, injected into presets: is it named, and does the advice work?"""

import logging
import time

from benchmarks.faults import diagnosed, followed, inject, misses
from benchmarks.figures import Figure

#: The preset, and the SNR of its echo in dB.
PRESETS = {"sdr": 30, "paper": 35, "sonar": 30}
#: Each fault, and the cause that should be named.
CAUSES = {
    "no_pulses": "no_pulses",
    "rate": "rate",
    "pri": "pri",
    "seed": "code",
    "code": "code",
    "mirrored": "mirrored",
    "off_center": "off_center",
    "start": "start",
    "range": "range",
    "velocity": "velocity",
    "clipping": "clipping",
    "under_step": "under_step",
}
#: In √CRLB. Noise takes the median of a few CPIs nowhere near it.
_WRONG = 5


def main(quick: bool = False) -> list[Figure]:
    logging.disable(logging.WARNING)
    try:
        presets = {"paper": PRESETS["paper"]} if quick else PRESETS
        return [row for preset in presets for row in _rows(preset, quick)]
    finally:
        logging.disable(logging.NOTSET)


def _rows(preset: str, quick: bool) -> list[Figure]:
    # Real samples have no I and Q to exchange.
    faults = [fault for fault in CAUSES if (preset, fault) != ("sonar", "mirrored")]
    cases = [("mirrored", 5)] if quick else [(f, cpis) for f in faults for cpis in (5, 9)]
    unnamed, wrong, seconds = [], [], []
    for fault, cpis in cases:
        case = inject(preset, fault, PRESETS[preset], seed=cpis, cpis=cpis)
        began = time.process_time()
        watchdog, _ = diagnosed(case)
        seconds.append(time.process_time() - began)
        if [finding.cause for finding in watchdog.findings] != [CAUSES[fault]]:
            unnamed.append(fault)
        if "--" in watchdog.sentence and misses(case, followed(case, watchdog.sentence)) > _WRONG:
            wrong.append(fault)
    of = f"of {len(cases)}"
    return [
        Figure(f"{preset}: causes not named", len(unnamed), of, at_most=0, note=" ".join(unnamed)),
        Figure(f"{preset}: advice that fails", len(wrong), of, at_most=0, note=" ".join(wrong)),
        Figure(f"{preset}: median time of a run with it", sorted(seconds)[len(seconds) // 2], "s"),
    ]
