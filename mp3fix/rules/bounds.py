"""Issues about audio that is sound but that the policy does not take."""

import math
from collections.abc import Iterator

from mp3fix.diagnose.metadata.loss_note import noted_seconds
from mp3fix.model.issue import Issue
from mp3fix.model.report import Audio
from mp3fix.mpeg import header as hdr
from mp3fix.rules.policy import Policy
from mp3fix.scanning.layout import Layout


def excess_loss(lost_seconds: float, noted: float, policy: Policy) -> Issue | None:
    """What an earlier repair has noted as lost counts too, or repairing a file would get it past any bound."""
    total = round(lost_seconds + noted, 6)
    if policy.tolerated_loss is None or total <= policy.tolerated_loss:
        return None
    message = f"{total:.3f} s of audio are lost or damaged"
    message += f", {noted:.3f} s of them before an earlier repair" if noted else ""
    message += f"; the policy tolerates {policy.tolerated_loss:g} s"
    message += f", and max_lost_seconds = {math.ceil(total * 100) / 100:g} would admit the file"
    return Issue("policy.lost-audio", 0, 0, message)


def policy_issues(layout: Layout, audio: Audio, size: int, policy: Policy) -> Iterator[Issue]:
    if policy.tolerated_loss is not None and (too_much := excess_loss(0.0, noted_seconds(layout), policy)):
        yield too_much
    headers = {run.header & hdr.FORMAT for run in layout.runs}
    for name, allowed, found in (
        ("MPEG version", policy.versions, map(hdr.version_name, headers)),
        ("layer", policy.layers, map(hdr.layer, headers)),
        ("sample rate", policy.sample_rates, map(hdr.sample_rate, headers)),
        (
            "number of channels",
            policy.channels,
            (count for count in (1, 2) if layout.walker.channel_counts & count),
        ),
    ):
        if allowed is not None and (others := sorted(str(value) for value in found if value not in allowed)):
            yield Issue(
                "policy.format",
                0,
                size,
                f"the {name} is {others[0]}; the policy allows {', '.join(map(str, allowed))}",
            )
    for name, value, unit, least, most in (
        # Rounded, since padding leaves the mean of a 128 kbit/s stream a hair off 128.
        ("bitrate", round(audio.bitrate), "kbit/s", policy.min_bitrate, policy.max_bitrate),
        ("duration", audio.duration, "s", policy.min_duration, policy.max_duration),
        ("size", size, "bytes", policy.min_size, policy.max_size),
    ):
        if least is not None and value < least:
            yield Issue(
                f"policy.{name}",
                0,
                size,
                f"the {name} is {value} {unit}; the policy asks for at least {least}",
            )
        if most is not None and value > most:
            yield Issue(
                f"policy.{name}", 0, size, f"the {name} is {value} {unit}; the policy allows at most {most}"
            )
