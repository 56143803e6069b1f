"""Why a receiver found nothing, from the samples of a few CPIs.

Plain detectors of power suggest what is wrong, and the receiver itself then tries each remedy.
"""
