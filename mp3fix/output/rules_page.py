"""The list of codes as text for `mp3fix explain`, and as a page of the manual. Run as a module, it prints docs/rules.md."""

import textwrap

from mp3fix.rules.codes import Rule, all_rules

_FAILS = {"error": "always fails", "warning": "fails with --strict", "info": "never fails"}

_EXAMPLE = "stream.truncated"

_OPENING = """\
# Rules

Everything that mp3fix reports has a code. To learn what one means, look it up on this page, or ask for it:

```console
$ mp3fix explain {code}
{explanation}
```

| Severity | Meaning |
|---|---|
| error | The file fails. |
| warning | The file fails only with `--strict`. |
| info | The file does not fail. |
| action | Not a fault, but something that a command did. It is shown as `done`. A repair has the code of the fault that it mends. |

In the Repair column, "Nothing" means that this fault stays as it is, and "Writes nothing" that the file gets no output at all.
To *mute* a frame is to make it play as silence of the same length.
[Inside an MP3 file](mp3-files.md) explains the other words."""

_CLOSING = """\
This page is generated from `mp3fix/rules/codes.toml` by `python -m mp3fix.output.rules_page > docs/rules.md`."""

# By the part of a code before its dot, in the order of the page.
_AREAS = {
    "file": "The file as a whole.",
    "stream": "The row of audio frames, and what lies between them.",
    "transfer": "Accidents that befell the whole file while it was downloaded, uploaded or stored.",
    "copy": "Filling lost audio from another copy of the file, with `--with`.",
    "header": "The four bytes that start each audio frame.",
    "frame": "An audio frame as a whole, and its CRC.",
    "side-info": "The decoder's settings inside an audio frame. The terms are the standard's, and you need only the Repair column.",
    "reservoir": "The room that a frame borrows from earlier ones.",
    "audio": "The coded sound inside a frame. `--shallow` finds these only near another fault.",
    "xing": "The usual VBR header, which tells a player the length and where to seek.",
    "lame": "The LAME tag, which has the gapless data and the music CRC.",
    "vbri": "Fraunhofer's rarer VBR header.",
    "id3v2": (
        'The tag at the start of the file. Here a "frame" is one of its fields, such as the title. '
        "*Unsynchronisation* inserts zero bytes, so that nothing in a tag looks like an audio frame. "
        "A *syncsafe* number uses seven bits of each byte, for the same reason."
    ),
    "unsync": "Changes to the ID3v2 tag's unsynchronisation, made on request.",
    "id3v1": "The old tag in the file's last 128 bytes.",
    "ape": "The APE tag, in which MP3Gain and some players keep their values.",
    "lyrics3": "An old tag for lyrics, at the end of the file.",
    "tag": "Tags of any kind.",
    "limit": "Limits that keep the work on one file bounded. [Security](security.md#limits) has their values.",
    "policy": "The rules that you set in a policy file.",
    "repair": "Repairs that were not made.",
    "sanitize": "What `mp3fix sanitize` does.",
    "split": "What `mp3fix split` does.",
    "rot": "What `mp3fix scan` finds when it compares a file with its catalogue.",
    "undo": "What `mp3fix undo` and `mp3fix drop-backups` do.",
}


def explain(rule: Rule) -> str:
    parts = {
        "Rule": rule.rule,
        "Why": rule.why,
        "Source": rule.source or "mp3fix's own rule",
        "Repair": rule.repair,
    }
    lines = (
        textwrap.fill(text, 88, initial_indent=f"{name + ':':8}", subsequent_indent=" " * 8)
        for name, text in parts.items()
    )
    kind = "an action" if rule.action else f"{rule.severity}: {_FAILS[rule.severity]}"
    return "\n".join([f"{rule.code} ({kind})", "", *lines])


def kind_of(rule: Rule) -> str:
    return "action" if rule.action else rule.severity


def listing() -> str:
    width = max(map(len, all_rules()))
    return "\n".join(f"{rule.code:{width}}  {kind_of(rule):7}  {rule.rule}" for rule in all_rules().values())


def _row(rule: Rule) -> str:
    return (
        f"| `{rule.code}` | {kind_of(rule)} | {rule.rule} {rule.why} | {rule.repair} | {rule.source or ''} |"
    )


def markdown() -> str:
    rows: dict[str, list[str]] = {area: [] for area in _AREAS}
    for rule in all_rules().values():
        area = rule.code.partition(".")[0]
        rows[area].append(_row(rule))

    lines = [_OPENING.format(code=_EXAMPLE, explanation=explain(all_rules()[_EXAMPLE]))]
    for area, subject in _AREAS.items():
        lines += ["", f"## {area}", "", subject, ""]
        lines += ["| Code | Severity | Rule, and why it matters | Repair | Source |", "|---|---|---|---|---|"]
        lines += rows[area]
    return "\n".join([*lines, "", _CLOSING])


if __name__ == "__main__":
    print(markdown())
