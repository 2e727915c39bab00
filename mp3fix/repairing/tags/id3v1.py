"""Makes one valid ID3v1 block out of what a file has."""

from mp3fix.model.issue import quote
from mp3fix.repairing.options import Id3v1Mode
from mp3fix.repairing.plan import Step
from mp3fix.repairing.tags.id3v1_rebuild import rebuilt
from mp3fix.scanning.layout import TagKind, TagSpan
from mp3fix.tags.id3v1 import SIZE, parse_id3v1
from mp3fix.tags.remnants import ID3V1_NAME


def id3v1_bytes(tags: list[TagSpan], mode: Id3v1Mode, steps: list[Step]) -> bytes:
    """The block that ends the file, after its extension if it has one; empty if there is to be none.

    What it changes is added to `steps`.
    """
    blocks = [tag for tag in tags if tag.kind is TagKind.ID3V1]
    extensions = [tag for tag in tags if tag.kind.extends_id3v1]
    # Readers find a Lyrics3 block only by the ID3v1 block after it.
    if mode == "remove" and not any(tag.kind is TagKind.LYRICS3 for tag in tags):
        for tag in blocks + extensions:
            steps.append(
                _step(
                    "id3v1.remove", tag.offset, f"removed the {tag.name} block: {_listed(tag.block_values)}"
                )
            )
        return b""
    block = _mended(blocks, steps) if blocks else b""
    extension = extensions[-1].block if extensions and block else b""
    if mode == "rebuild" and (new := rebuilt(tags, block, extension)) != (block, extension):
        message = f"wrote an ID3v1.1 block: {_listed(parse_id3v1(new[0]).values())}"
        if new[1] != extension:
            done = "rewrote" if new[1] else "removed"
            message += (
                f"; {done} the {extensions[-1].name} block, which had {_listed(extensions[-1].block_values)}"
            )
        steps.append(_step("id3v1.rebuild", blocks[-1].offset if blocks else 0, message))
        block, extension = new
    for tag in extensions[:-1]:
        steps.append(
            _step(
                "id3v1.duplicate",
                tag.offset,
                f"removed a second {tag.name} block: {_listed(tag.block_values)}",
                tag.block != extensions[-1].block,
            )
        )
    return extension + block


def _step(code: str, offset: int, message: str, drops_a_value: bool = False) -> Step:
    return Step(code, offset, message, names=frozenset({ID3V1_NAME}), drops_a_value=drops_a_value)


def _listed(values: dict[str, str]) -> str:
    return ", ".join(f"{name} {quote(value)}" for name, value in values.items()) or "no values"


def _mended(blocks: list[TagSpan], steps: list[Step]) -> bytes:
    # A block that is cut short has lost fields which a whole one may still have.
    kept = max(reversed(blocks), key=lambda tag: len(tag.block))
    found = fields = parse_id3v1(kept.block)
    for other in (tag for tag in reversed(blocks) if tag is not kept):
        fields = fields.filled_from(parse_id3v1(other.block))
        dropped = {
            name: value
            for name, value in other.block_values.items()
            if not fields.values().get(name, "").startswith(value)
        }
        steps.append(
            _step(
                "id3v1.duplicate",
                other.offset,
                "removed a second ID3v1 block" + (f" with {_listed(dropped)}" if dropped else ""),
                bool(dropped),
            )
        )
    mendable = [issue for issue in kept.issues if issue.fixable]
    for issue in mendable:
        steps.append(_step(issue.code, issue.offset, f"mended: {issue.message}"))
    # A block from inside the audio comes without its issues.
    is_as_found = not mendable and fields == found and len(kept.block) == SIZE
    return kept.block if is_as_found else fields.to_bytes()
