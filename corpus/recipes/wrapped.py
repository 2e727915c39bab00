"""Audio in a service's answer, an upload's framing or a transport stream. `transfers` has the plainest of each."""

from corpus import tags, wrappers
from corpus.recipe import good, protected, refused, restored
from corpus.streams import base, frames
from corpus.wrappers import b64, cut, document


def recipes():
    audio, bare, cover = base("cbr"), base("cbr-bare"), base("cover.png")
    tagged = tags.id3v2(tags.text(b"TIT2", "Wrapped")) + audio
    pieces = cut(tagged, 2500)
    yield restored("json-lines", wrappers.elevenlabs(pieces), "transfer.json", tagged)
    yield restored("json-hex-with-repeat", wrappers.minimax(pieces), "transfer.json", tagged)
    yield restored("json-nested", wrappers.gemini(pieces), "transfer.json", tagged)
    yield restored("json-utf16", wrappers.google(tagged).decode().encode("utf-16"), "transfer.json", tagged)
    unfinished = wrappers.openai([b"".join(group) for group in cut(frames(bare), 7)]).split(b"\n\n")[:3]
    yield protected("json-unfinished", b"\n\n".join(unfinished), "transfer.json stream.missing-audio")
    numbered = [
        {"chunk_index": n, "audio": b64(b"".join(one))}
        for n, one in enumerate(cut(frames(base("layer2")), 5))
    ]
    yield protected(
        "json-gap", wrappers.lines(numbered[:3] + numbered[4:]), "transfer.json stream.missing-audio"
    )
    yield protected(
        "json-with-picture", document({"audio": b64(audio), "image": b64(cover)}), "transfer.json"
    )
    yield protected(
        "json-two-recordings",
        document({"clips": [b64(audio), b64(audio)]}),
        "transfer.json stream.joined xing.frame-count",
    )
    yield refused("json-without-audio", document({"image": b64(cover)}), "file.foreign-format")

    bodies = wrappers.resumable(pieces)
    disordered = b"".join([bodies[1], bodies[0], bodies[1], *bodies[2:]])
    yield restored("form-data-out-of-order", disordered, "transfer.form-data", tagged)
    with_cover = wrappers.form([("song", audio, "a.mp3"), ("cover", cover, "a.png")])
    yield protected("form-data-with-picture", with_cover, "transfer.form-data")
    two = wrappers.form([("files[]", base("layer2"), "a.mp3"), ("files[]", base("layer2"), "b.mp3")])
    yield protected("form-data-two-uploads", two, "transfer.form-data")
    quoted = b"".join(wrappers.plupload([b"one", b"two"])) + wrappers.google(b"three" * 20)
    yield good("wrappers-quoted-in-tag", tags.id3v2(tags.frame(b"USLT", b"\0eng\0" + quoted)) + audio)

    stream = wrappers.transport_stream(frames(bare))
    yield refused("transport-stream", stream, "file.foreign-format")
    yield refused("transport-stream-cut-start", stream[700:], "file.foreign-format")
