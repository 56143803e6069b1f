"""A recording that the first release made. Every later one must open it: never write it again."""

from pathlib import Path

import pytest

RECORDING = Path(__file__).parents[1] / "data" / "recording-v1.sigmf-meta"


def test_its_codes_gap_slip_calibration_and_truth_keep_their_meaning(rsfsdr):
    """The target starts at 412.3 m and closes at 331.7 m/s. The radio's lag would add 75 m."""
    outcome = rsfsdr("replay --out -", RECORDING)
    statuses = [report["status"] for report in outcome.reports]
    assert (outcome.status, statuses) == (0, ["ok", "ok", "gap", "ok", "ok", "gap", "unsynced"])
    for cpi in (0, 1, 3, 4):
        (found,) = outcome.reports[cpi]["detections"]
        assert found["snr_db"] == pytest.approx(40, abs=1)
        truth = {"range_m": 412.3 - 331.7 * cpi * 16 * 12e-6, "velocity_mps": -331.7}
        for key, value in truth.items():
            assert found[key] == pytest.approx(value, abs=4 * found["crlb_std"][key])
            assert found["error"][key] == pytest.approx(found[key] - value, abs=1e-6)
