"""What each status and warning means, in a newcomer's words. Both pages show these."""

#: Statuses of a CPI, its warnings, a detection's warnings, and "doubtful" for a ``p_wrong_peak``
#: from ``DOUBT`` on. Each is whole sentences: what happened, then what it costs or what to do.
MEANINGS = {
    "ok": "The samples were searched for echoes.",
    "gap": "Samples were lost before they reached the receiver. Try a lower sample rate.",
    "dropped": "The receiver fell behind and skipped samples. Narrow the search or add --workers.",
    "unsynced": "The receiver could not tell when the pulses left. "
    "Is the transmitter on, with the same waveform?",
    "invalid": "The samples hold NaN or infinity, so they were not searched.",
    "clipped": "The signal is too strong for the receiver, which can make false echoes. "
    "Lower the gain or the volume.",
    "truncated": "Some samples were missing, as at the end of a recording, so echoes were weaker.",
    "learning_clutter": "The receiver is still learning what stands still, "
    "so it may miss a target or report a still one.",
    "incoherent": "The phases do not fit together from one carrier to the next, so estimates may "
    "be wrong. The radio needs a phase reference, or longer to settle.",
    "masked": "Something strong could not be explained as a target, and may hide weaker ones.",
    "crowded": "There were more echoes than the receiver may report or had time for. "
    "Raise search.max_targets or narrow the search.",
    "range_only": "The samples have no times, so range is measured but velocity is not.",
    "edge": "The echo is on the edge of the search window, so the target may be beyond it. "
    "Widen the search.",
    "misfit": "The echo is not shaped like that of one target, so its error may be larger "
    "than its ± says.",
    "uncalibrated": "The array's phases have not been measured, so every direction may be off by "
    "an unknown angle. Ranges are not affected. Run rsfsdr calibrate --azimuth.",
    "doubtful": "Another place fits the echo almost as well, so the target may be far outside "
    "its ±. A stronger echo settles it.",
}
