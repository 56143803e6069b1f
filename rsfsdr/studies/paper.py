"""The experiments of section V of the paper: five comparisons, each in delay and in stretch."""

from rsfsdr.config import Config, with_overrides
from rsfsdr.errors import InputError
from rsfsdr.studies.claims import claims_page
from rsfsdr.studies.running import QUANTITIES, Run, draw, run_series
from rsfsdr.studies.trials import Series

CLAIMS = "claims.md"
#: What each series changes in Table I, which has Costas codes, δf = 2 MHz and f0 = 20 MHz.
_SERIES: dict[str, dict[str, object]] = {
    "costas": {},
    "step 4 MHz": {"waveform.step": 4e6},
    "step 6 MHz": {"waveform.step": 6e6},
    "dumbbell": {"waveform.code": "dumbbell"},
    "carrier 10 MHz": {"waveform.carrier": 10e6},
    "carrier 30 MHz": {"waveform.carrier": 30e6},
    "ofdm": {"waveform.code": "ofdm"},
    "monotone": {"waveform.code": "monotone"},
}
#: The title of each pair of figures, and the legend of each of its series.
_FIGURES = {
    "snr": ("Theory and simulation", {"costas": "Costas"}),
    "step": (
        "Frequency step",
        {"costas": "δf = 2 MHz", "step 4 MHz": "δf = 4 MHz", "step 6 MHz": "δf = 6 MHz"},
    ),
    "code": ("Hop code", {"costas": "Costas", "dumbbell": "dumbbell"}),
    "carrier": (
        "Carrier",
        {"carrier 10 MHz": "f0 = 10 MHz", "costas": "f0 = 20 MHz", "carrier 30 MHz": "f0 = 30 MHz"},
    ),
    "waveform": ("Waveform", {"costas": "RSF (Costas)", "ofdm": "OFDM", "monotone": "monotone"}),
}


def run_paper(config: Config, run: Run, plain: bool = False) -> str:
    """Write the figures, the numbers and the claims for the paper preset. Returns the claims."""
    if config.array:
        raise InputError(
            "The paper's experiment has one channel; leave out [array], or add --sweep to study "
            "the whole receiver."
        )
    # No code comes again before the trials end, and the prediction does not depend on their number.
    config = with_overrides(config, {"waveform.code_period": 1_000_000})
    every = [
        Series(name, with_overrides(config, changes), isolated=True, plain=plain)
        for name, changes in _SERIES.items()
    ]
    files = {(name, axis): f"{QUANTITIES[axis]}-{name}.png" for name in _FIGURES for axis in (0, 1)}
    study = f"paper {plain} {config.model_dump_json()}"
    curves = dict(
        zip(_SERIES, run_series(every, run, study, [CLAIMS, *files.values()]), strict=True)
    )
    for (name, axis), file in files.items():
        title, legend = _FIGURES[name]
        draw([curves[one] for one in legend], list(legend.values()), axis, title, run.folder / file)
    page = claims_page(curves)
    (run.folder / CLAIMS).write_text(page, encoding="utf-8")
    return page
