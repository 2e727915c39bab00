"""Issues about audio that is sound but that the policy does not take."""

from collections.abc import Iterator

from mp3fix.model.issue import Issue
from mp3fix.model.report import Audio
from mp3fix.mpeg import header as hdr
from mp3fix.rules.policy import Policy
from mp3fix.scan.layout import Layout


def policy_issues(layout: Layout, audio: Audio, size: int, policy: Policy) -> Iterator[Issue]:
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
