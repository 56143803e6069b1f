"""Reports made by hand, for the tests of whatever consumes them."""

from rsfsdr.results.reports import Detection, Motion, Quantities, Report, Track

SPEED = 299_792_458.0
CPI_SAMPLES, CPI_SECONDS = 256_000, 0.0128


def quantities(range_, velocity, still=0.0):
    stretch = None if velocity is None else still + (-2 if still else 2) * velocity / SPEED
    return Quantities(2 * range_ / SPEED, stretch, range_, velocity)


def detection(range_=1501.37, velocity=29.95, std=(0.353, 0.076), error=None, **others):
    return Detection(
        **vars(quantities(range_, velocity, still=1.0)),
        **{"snr_db": 20.3, "p_wrong_peak": 1e-12} | others,
        crlb_std=quantities(std[0], None if velocity is None else std[1]),
        error=error and quantities(*error),
    )


def report(cpi, *detections, status="ok", warnings=(), **others):
    return Report(cpi, cpi * CPI_SAMPLES, cpi * CPI_SECONDS, status, warnings, detections, **others)


#: Every status, every warning and every field that may be absent.
ASSORTED = [
    report(0, detection(error=(0.22, -0.05), crlb_correlation=-0.0024)),
    report(1),
    report(2, status="gap"),
    report(3, status="dropped"),
    report(4, status="unsynced"),
    report(5, status="invalid"),
    report(6, warnings=("learning_clutter", "incoherent")),
    report(
        7,
        detection(snr_db=41.5),
        detection(8200.25, -17.5, snr_db=13.25, p_wrong_peak=0.31, warnings=("edge", "misfit")),
        warnings=("clipped", "truncated"),
    ),
    report(2**40, detection(velocity=None), warnings=("range_only",)),
]

#: With the fields that the stored version-1 files lack.
TRACKED = [
    report(
        0,
        detection(acceleration_mps2=-1.5, acceleration_std_mps2=0.125, track=7),
        detection(8200.25, -17.5),
        origin_std_m=0.25,
        tracks=(Track(7, 1501.4, 30.0, -1.4, Motion(0.26, 0.02, 0.1)),),
        sensitivity_db=13.5,
    ),
    report(1, origin_std_m=0.5, sensitivity_db=21.0),
]

#: From an array. The second detection has no track, and may be on a wrong lobe.
_PLACE = {"azimuth_deg": -30.0, "azimuth_std_deg": 0.12, "x_m": -750.7, "y_m": 1300.25}
LOCATED = report(
    0,
    detection(track=7, azimuth_deg=-30.25, azimuth_std_deg=0.4, azimuth_error_deg=-0.2),
    detection(8200.25, -17.5, p_wrong_peak=0.8, azimuth_deg=12.5, azimuth_std_deg=1.5),
    tracks=(Track(7, 1501.4, 30.0, 0.0, Motion(0.26, 0.02, 0.1), **_PLACE),),
)
