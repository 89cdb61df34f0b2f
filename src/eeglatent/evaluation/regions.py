"""Scalp regions by channel name, and frequency bands."""

import re
from collections.abc import Sequence

BANDS_HZ = {
    "delta": (0, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 1e9),
}

_PLACE = r"(\d+h?|z)"
REGIONS = {
    "frontal": rf"(Fp|AFp|AF|AFF|F){_PLACE}",
    "central": rf"(FFC|FC|FCC|C|CCP){_PLACE}",
    "temporal": rf"(FFT|FT|FTT|T|TTP|TP|TPP|M){_PLACE}",
    "parietal": rf"(CP|CPP|P){_PLACE}",
    "occipital": rf"(PPO|PO|POO|O|OI|I){_PLACE}",
}
#: The channels that see the eyes best.
NEAR_EYES = rf"(Fp|AFp|AF){_PLACE}|F(7|8|9|10)"


def picks(channels: Sequence[str], pattern: str) -> list[int]:
    """The channels that match, unless that is all of them."""
    chosen = [number for number, name in enumerate(channels) if re.fullmatch(pattern, name)]
    return chosen if len(chosen) < len(channels) else []
