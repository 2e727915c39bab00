"""JSON, hexadecimal text and form data give back the original's bytes, or say what is missing or stands in the way."""

import base64
import math

import pytest
from hypothesis import assume, given, note, settings
from hypothesis import strategies as st

import mp3fix
from corpus import tags, wrappers
from corpus.recipes import BY_NAME
from corpus.streams import base, frames, noise, wave
from corpus.wrappers import b64, cut, document, events, form, lines
from tests.diagnosis.test_transfers import TAG, assert_restored, said, whole_files
from tests.helpers import codes, repaired, sanitized

AUDIO, BARE, OTHER, COVER = base("cbr"), base("cbr-bare"), base("vbr"), base("cover.jpg")
FRAME = 1152 / 44100
SIZES = st.lists(st.integers(1, 9000), min_size=1, max_size=4).filter(lambda sizes: max(sizes) > 500)
# Each example repairs a whole file several times over.
fewer = settings(max_examples=settings().max_examples // 3)

SERVICES = {
    "elevenlabs": wrappers.elevenlabs,
    "openai": wrappers.openai,
    "minimax": wrappers.minimax,
    "minimax without the repeat": lambda pieces: wrappers.minimax(pieces, b""),
    "gemini": wrappers.gemini,
    "bare events": lambda pieces: b"".join(b"data: %s\r\n\r\n" % b64(piece).encode() for piece in pieces),
    "named events": lambda pieces: (
        b": ping\n\n"
        + b"".join(
            b'event: audio\nid: 1\ndata: {"n": 1,\ndata: "chunk": "%s"}\n\n' % b64(p).encode() for p in pieces
        )
    ),
    "words among the audio": lambda pieces: events(
        [
            *({"delta": "Hi", "type": "response.audio_transcript.delta"} for _ in pieces),
            *({"delta": b64(piece), "type": "response.audio.delta"} for piece in pieces),
            {"type": "response.done"},
        ]
    ),
}
SPELLINGS = {
    "plain": b64,
    "unpadded and URL-safe": lambda data: base64.urlsafe_b64encode(data).decode().rstrip("="),
    "MIME": lambda data: base64.encodebytes(data).decode().replace("\n", "\r\n"),
    "data URL": lambda data: f"data:audio/mpeg;base64,{b64(data)}",
    "hex": bytes.hex,
    "upper hex": lambda data: data.hex().upper(),
}
ESCAPES = [(b"", b""), (b"/", b"\\/"), (b"+", b"\\u002B"), (b"=", b"\\u003d")]
UPLOADERS = [wrappers.unnumbered, wrappers.plupload, wrappers.resumable, wrappers.dropzone]


def refusal(data, **options):
    """Every command must refuse, and validate must call nothing fixable."""
    result, output = repaired(data, **options)
    assert (output, sanitized(data, **options)[1]) == (b"", b"")
    assert not any(finding.fixable for finding in mp3fix.validate(data).findings)
    return next(finding.message for finding in result.remaining if finding.code == "repair.refused")


def lost(data, cause):
    """The file is refused whatever the options, and the one finding about its wrapper names the cause."""
    assert cause in refusal(data, discard_foreign=True)
    report = mp3fix.validate(data)
    (finding,) = (one for one in report.findings if one.code.startswith("transfer."))
    assert cause in finding.message and report.condition == "damaged"
    return report.lost_seconds


def in_frames(name="cbr-bare", count=4):
    """Pieces that each start with a frame, so that the audio alone hardly shows a missing one."""
    return [b"".join(group) for group in cut(frames(base(name)), count)]


def numbered(numbers, key="chunk_index", **more):
    pieces = in_frames("layer2", 3)
    return lines({key: number, "audio": b64(pieces[index]), **more} for index, number in enumerate(numbers))


@fewer
@given(whole_files(), st.sampled_from(sorted(SERVICES)), SIZES)
def test_every_service_gives_back_the_bytes(original, service, sizes):
    result = assert_restored(SERVICES[service](cut(original, *sizes)), original)
    assert [action.code for action in result.actions] == ["transfer.json"]


@fewer
@given(st.data())
def test_every_spelling_gives_back_the_bytes(data):
    original, sizes = data.draw(whole_files()), data.draw(SIZES | st.just([1 << 20]))
    spelling = data.draw(st.sampled_from(sorted(SPELLINGS)))
    if spelling not in ("MIME", "data URL") and data.draw(st.booleans()):
        strings = cut(SPELLINGS[spelling](original), *sizes)
    else:
        strings = [SPELLINGS[spelling](piece) for piece in cut(original, *sizes)]
    if data.draw(st.booleans()):
        text = lines({"seq": number, "audio": string} for number, string in enumerate(strings))
    else:
        text = document(
            {"result": {"chunks": strings}, "ok": True}, indent=data.draw(st.sampled_from([None, 4]))
        )
    escaped = text.replace(*data.draw(st.sampled_from(ESCAPES)))
    assert_restored(data.draw(st.sampled_from([b"", b"\xef\xbb\xbf"])) + escaped, original)


@pytest.mark.parametrize(
    "spell", [bytes.hex, lambda data: data.hex(" ").upper(), lambda data: f"\\x{data.hex()}\r\n"]
)
def test_hexadecimal_text_gives_back_the_bytes(spell):
    assert codes(assert_restored(spell(TAG + AUDIO).encode(), TAG + AUDIO).findings) == {"transfer.hex"}


def test_the_action_names_the_other_fields_as_text():
    text = document(
        {"data": {"audio": b64(AUDIO), "\x1b[2J": 1}, "alignment": {"a": [1], "b": "c"}}, ensure_ascii=False
    )
    message = said(assert_restored(text.replace(b"\\u001b", b"\x1b"), AUDIO))
    assert "'data.audio'" in message and "'data.\\x1b[2J' and 'alignment'" in message


def test_tags_around_the_text_stay_around_the_audio():
    assert_restored(TAG + wrappers.google(AUDIO) + tags.id3v1(), TAG + AUDIO + tags.id3v1())


@fewer
@given(
    st.sampled_from(["openai", "minimax without the repeat", "gemini"]), st.floats(0.3, 0.9), st.booleans()
)
def test_a_stream_that_is_cut_short_is_refused(service, share, at_a_line_end):
    text = SERVICES[service](in_frames())
    text = text[: int(len(text) * share)]
    assert lost(text[: text.rindex(b"\n")] if at_a_line_end else text, "cut short") > 0


@pytest.mark.parametrize(
    "data",
    [
        wrappers.google(BARE)[:5000],
        wrappers.google(BARE).replace(b"+", b"\\u002B").replace(b"/", b"\\/")[:5000],
        wrappers.google(BARE).decode().encode("utf-16")[:9001],
        document({"audio": b64(BARE), "words": ["a"] * 50})[:-30],
        wrappers.elevenlabs(in_frames())[:-30],
        wrappers.elevenlabs(in_frames()) + lines([{"error": {"code": "quota"}}]),
        wrappers.minimax(cut(BARE, 2000))[:-3000],
        SERVICES["bare events"](in_frames())[:-50],
        SERVICES["bare events"](in_frames()) + b"event: error\ndata: too many requests\n\n",
        SERVICES["bare events"](in_frames()).replace(b"\r\n\r\n", b"\r\nAAAA\r\n\r\n", 2),
        form([("file", BARE, "a.mp3")])[:5000],
        form([("file", BARE, "a.mp3"), ("title", "A song")])[:-70],
        b"".join(wrappers.unnumbered(in_frames())) + form([("file", BARE, "blob")], 99)[:20],
        b"".join(wrappers.unnumbered(in_frames())) + form([("file", BARE, "blob")], 99)[:90],
        b"".join(body[:1000] if n == 2 else body for n, body in enumerate(wrappers.unnumbered(in_frames()))),
        b"".join(wrappers.resumable(cut(BARE, 3000)))[:-500],
    ],
    ids=range(16),
)
def test_a_wrapper_that_is_cut_short_is_refused(data):
    assert lost(data, "cut short") > 0


def test_what_follows_a_whole_answer_is_no_cut():
    assert_restored(wrappers.openai(cut(BARE, 2000))[:-5], BARE)
    assert_restored(wrappers.google(BARE) + b"HTTP status: 200\n", BARE)


@pytest.mark.parametrize(
    ("data", "absent"),
    [
        (numbered([0, 1, 2, 4, 5]), "lack 3"),
        (numbered(["1", "2", "6"], "seq"), "lack 3 to 5"),
        (numbered([2, 3, 4]), "lack 1"),
        (numbered([0, 1, 2], total_chunks=4), "lack 3"),
        (numbered([500, 501, 900, 901], "sequence_number"), "lack 502 to 899"),
        (lines({"meta": {"index": n}, "audio": b64(in_frames()[n])} for n in (0, 1, 3)), "lack 2"),
        (b"".join(b"id: %d\ndata: %s\n\n" % (n, b64(in_frames()[n]).encode()) for n in (0, 1, 3)), "lack 2"),
    ],
    ids=range(7),
)
def test_a_gap_in_the_numbers_of_records_is_refused(data, absent):
    assert lost(data, absent) > 0


@pytest.mark.parametrize(
    "fields_of",
    [
        lambda n: {"chunk_index": n + 1},
        lambda n: {"index": 0},
        lambda n: {"index": n // 3},
        lambda n: {"sequence_number": 57 + n},
        lambda n: {"chunk_id": n * 7919 % 1009 * 1000},
        lambda n: {"words": [{"index": 3 * n}]},
    ],
)
def test_numbers_that_show_no_gap_stand_in_no_way(fields_of):
    assert_restored(lines({**fields_of(n), "audio": b64(one)} for n, one in enumerate(cut(BARE, 999))), BARE)


def test_events_without_audio_may_take_numbers_too():
    sent = [one for piece in cut(BARE, 2000) for one in ({"audio": b64(piece)}, {"text": "Hi there"})]
    records = [{"sequence_number": n, **one} for n, one in enumerate(sent)]
    assert_restored(events(records), BARE)
    assert lost(events(records[:2] + records[3:]), "lack 2") > 0


def with_id(identifier, number, piece):
    return form([("dzuuid", identifier), ("dzchunkindex", number), ("file", piece, "blob")], number)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (numbered([0, 1, 2, 0, 1]), "go back"),
        (numbered([0, 2, 1, 3]), "go back"),
        (wrappers.openai(cut(BARE, 2000)) * 2, "2 answers"),
        (form([("files[]", AUDIO, "a.mp3"), ("files[]", BARE[2000:], "b.mp3")]), "'a.mp3' and 'b.mp3'"),
        (form([("f", one, f"take{n}.mp3") for n, one in enumerate(in_frames("layer2", 20))]), "uploads"),
        (
            b"".join(form([("index", n), ("f", BARE, f"{name}.mp3")]) for n, name in enumerate("ab")),
            "uploads",
        ),
        (b"".join(wrappers.plupload([BARE]) + wrappers.plupload([BARE[3000:]])), "same number"),
        (with_id("a", 0, BARE[:5000]) + with_id("b", 1, BARE[5000:]), "'dzuuid' changes"),
    ],
    ids=range(8),
)
def test_two_uploads_or_answers_are_refused(data, cause):
    assert cause in refusal(data, discard_foreign=True)


def test_a_lone_index_is_no_piece_number():
    assert_restored(form([("index", 7), ("file", BARE, "a.mp3")]), BARE)


def test_framing_that_the_library_cannot_read_is_refused_in_silence(capfd, caplog):
    data = b'--x\nContent-Disposition: form-data; name="f"; filename="a.mp3"\n\n' + BARE + b"\n--x--\n"
    assert "framing is broken" in refusal(data)
    assert (capfd.readouterr().err, caplog.records) == ("", [])


def test_json_past_its_limit_is_not_read():
    limits = mp3fix.Limits(json_size=20_000)
    for data in (wrappers.google(BARE * 3), document({"audio": b64(BARE), "times": [0] * 400})):
        assert codes(mp3fix.validate(data, limits=limits).findings) == {"limit.json-size"}
    assert codes(mp3fix.validate(wrappers.google(BARE), limits=limits).findings) == {"transfer.json"}
    assert codes(mp3fix.validate(b"[" * 100_000).findings) <= {"file.foreign-format", "file.no-audio"}


def test_the_last_event_makes_up_for_a_lost_one_and_is_never_joined_on():
    pieces = cut(BARE, 2000)
    assert_restored(wrappers.minimax(pieces[:1] + pieces[2:], TAG + BARE), TAG + BARE)
    assert "differs" in refusal(wrappers.minimax(pieces, OTHER))


@pytest.mark.parametrize(
    "data",
    [
        document({"a": b64(AUDIO), "b": OTHER.hex()}),
        document({"results": [{"audio": b64(BARE)}, {"audio": b64(base("layer2"))}]}),
        document({"audios": [b64(base("layer2"))] * 2}),
        lines({"audio": b64(clip)} for clip in (BARE, BARE)),
        form([("a", AUDIO, "a.mp3"), ("b", OTHER, "b.mp3")]),
        form([("files[]", TAG + AUDIO, "a.mp3"), ("files[]", OTHER, "b.mp3")]),
        b"".join(wrappers.plupload(cut(AUDIO, 5000)) + wrappers.plupload(cut(OTHER, 5000))),
    ],
    ids=range(7),
)
def test_different_recordings_are_neither_joined_nor_chosen_from(data):
    reason = refusal(data, discard_foreign=True)
    assert "recordings" in reason and "--discard-foreign" not in reason
    assert repaired(data, copies=[AUDIO])[1] == b""


def test_split_separates_recordings_where_the_refusal_says_so(tmp_path):
    data = lines({"audio": b64(clip)} for clip in (AUDIO, OTHER))
    assert "split" in refusal(data)
    mp3fix.split(data, tmp_path)
    assert [path.read_bytes() for path in sorted(tmp_path.iterdir())] == [AUDIO, OTHER]


def test_pieces_of_one_size_are_one_recording_though_each_starts_with_a_frame():
    stream = frames(base("layer2"))[0] * 23
    assert_restored(wrappers.gemini(cut(stream, len(stream) // 23 * 5)), stream)


def test_the_same_recording_in_two_fields_is_one():
    assert_restored(document({"audio": AUDIO.hex(), "url": SPELLINGS["data URL"](AUDIO)}), AUDIO)


@pytest.mark.parametrize(
    ("data", "what"),
    [
        (document({"audio": b64(AUDIO), "cover": f"data:image/jpeg;base64,{b64(COVER)}"}), "JPEG picture"),
        (
            wrappers.gemini([AUDIO], [{"inlineData": {"data": b64(COVER), "mimeType": "image/jpeg"}}]),
            "JPEG picture",
        ),
        (document({"audio": b64(AUDIO), "master": b64(wave(noise(30_000), codec=1))}), "WAV audio"),
        (document({"audio": b64(AUDIO), "samples": b64(noise(3000))}), "encoded data"),
        (form([("cover", COVER, "a.jpg"), ("song", AUDIO, "a.mp3")]), "JPEG picture"),
        (form([("files[]", AUDIO, "a.mp3"), ("files[]", COVER, "a.jpg")]), "JPEG picture"),
        (form([("song", AUDIO, "a.mp3"), ("words", b"La la la", "a.txt")]), "a file"),
    ],
    ids=range(7),
)
def test_another_file_goes_only_on_request(tmp_path, data, what):
    assert what in refusal(data) and "--discard-foreign" in refusal(data)
    assert repaired(data, copies=[AUDIO])[1] == b"" and not mp3fix.split(data, tmp_path).ok
    result, output = repaired(data, discard_foreign=True)
    assert output == AUDIO and what in said(result)


@pytest.mark.parametrize(
    ("name", "recipe"),
    [("a.json", "transfer-json"), ("a.jsonl", "json-lines"), ("a.eml", "transfer-form-data")],
)
def test_a_name_protects_a_document(tmp_path, name, recipe):
    path, recipe = tmp_path / name, BY_NAME[recipe]
    path.write_bytes(recipe.data)
    assert "repair.refused" in codes(mp3fix.repair(path, in_place=True, backup=False).remaining)
    assert path.read_bytes() == recipe.data
    assert mp3fix.repair(path, in_place=True, backup=False, discard_foreign=True).ok
    assert path.read_bytes() == recipe.original


def test_documents_without_mpeg_audio_stay_what_they_are():
    quiet = b"".join(round(3 * math.sin(n / 40)).to_bytes(2, "little", signed=True) for n in range(30_000))
    for content in (COVER, quiet, wave(quiet, codec=1), BY_NAME["foreign-aac"].data):
        for data in (wrappers.google(content), wrappers.xxd(content), form([("file", content, "a")])):
            result, output = repaired(data)
            assert not any(code.startswith("transfer.") for code in codes(result.findings))
            # A form leaves its content as it is, to be judged like any other bytes.
            assert output == b"" or content in data


def test_a_piece_that_is_no_base64_is_not_skipped():
    records = [{"audio": b64(piece)} for piece in cut(BARE, 2000)]
    records[2]["audio"] = "<html>Bad gateway</html>"
    assert repaired(lines(records))[1] == b""


@pytest.mark.parametrize(
    "wrap", [wrappers.google, wrappers.xxd, lambda data: form([("file", data, "a.mp3")])]
)
def test_a_wrapper_in_a_tag_is_the_tags_own(wrap):
    healthy = tags.id3v2(tags.frame(b"PRIV", b"owner\0" + wrap(OTHER[:3000]))) + AUDIO
    assert repaired(healthy)[1] == healthy
    assert repaired(healthy + noise(50))[1] == healthy
    assert_restored(form([("file", healthy, "a.mp3")], seed=1), healthy)


@fewer
@given(
    whole_files(), st.sampled_from(UPLOADERS), SIZES, st.booleans(), st.sampled_from(["all", "inner", "none"])
)
def test_every_uploader_gives_back_the_bytes(original, uploader, sizes, one_boundary, closings):
    bodies = uploader(cut(original, *sizes), one_boundary)
    unclosed = [body[: body.rindex(b"\r\n--", 0, -4) + 2] for body in bodies]
    data = b"".join({"all": bodies, "inner": bodies[:-1] + unclosed[-1:], "none": unclosed}[closings])
    assert codes(assert_restored(data, original).findings) == {"transfer.form-data"}


@fewer
@given(st.data())
def test_numbered_pieces_in_any_order_and_sent_twice_give_back_the_bytes(data):
    original = data.draw(whole_files())
    bodies = data.draw(st.sampled_from(UPLOADERS[1:]))(
        cut(original, len(original) // data.draw(st.integers(2, 6)))
    )
    order = data.draw(st.permutations([*range(len(bodies)), data.draw(st.integers(0, 1))]))
    note(order)
    assert_restored(b"".join(bodies[index] for index in order), original)


def test_pieces_with_a_name_each_and_lines_between_them():
    pieces = enumerate(cut(BARE, 3000))
    bodies = [form([("meta", b"{}", "blob"), ("file", piece, f"a{n}.webm")], n) for n, piece in pieces]
    assert_restored(b"received\n".join(bodies), BARE)


def test_a_piece_that_broke_off_and_came_again_is_taken_once():
    bodies = wrappers.resumable(cut(BARE, 3000))
    assert_restored(b"".join([bodies[0], bodies[1][:2000], *bodies[1:]]), BARE)


@fewer
@given(st.sampled_from(UPLOADERS[1:]), st.sampled_from(["cbr-bare", "layer2"]), st.integers(0, 3))
def test_a_missing_piece_is_refused_though_the_frames_chain(uploader, name, index):
    groups = cut(frames(base(name)), math.ceil(len(frames(base(name))) / 4))
    bodies = uploader([b"".join(group) for group in groups])
    assume(len(bodies) == 4)
    seconds = len(groups[index]) * wrappers.frame_seconds(groups[0][0])
    assert (
        seconds - FRAME
        <= lost(b"".join(bodies[:index] + bodies[index + 1 :]), "pieces are missing")
        <= seconds + 6 * FRAME
    )


def test_too_many_pieces_reach_a_limit():
    pieces, limits = cut(BARE, 20), mp3fix.Limits(breaks=300)
    for data in (b"".join(wrappers.unnumbered(pieces)), document([b64(piece) for piece in pieces])):
        assert codes(mp3fix.validate(data, limits=limits).findings) == {"limit.breaks"}


@pytest.mark.slow
def test_the_gate_accepts_what_repair_restores_and_nothing_else(tmp_path, gate):
    whole = ["json-lines", "json-hex-with-repeat", "json-utf16", "transfer-hex", "form-data-out-of-order"]
    others = [
        "json-unfinished",
        "json-gap",
        "form-data-two-uploads",
        "json-with-picture",
        "json-two-recordings",
        "transport-stream",
    ]
    (tmp_path / "in").mkdir()
    for name in whole + others:
        (tmp_path / "in" / f"{name}.mp3").write_bytes(BY_NAME[name].data)
    records = gate(tmp_path / "in", mp3fix.Policy(action="repair"))
    assert {name for name, record in records.items() if record.ok} == {f"{name}.mp3" for name in whole}
    for name in whole:
        assert (tmp_path / "accept" / f"{name}.mp3").read_bytes() == BY_NAME[name].original


@pytest.mark.parametrize("last_line", [2, 10, 16, 60])
def test_the_last_line_of_hexadecimal_text_is_no_chunk_size(last_line):
    original = base("vbr")
    digits = original.hex().encode()
    body, last = digits[:-last_line], digits[-last_line:]
    lines = [body[start : start + 60] for start in range(0, len(body), 60)]
    assert repaired(b"\r\n".join([*lines, last, b""]))[1] == original


@pytest.mark.parametrize("distance", [40, 100, 128])
def test_the_letters_of_an_id3v1_block_near_the_end_of_a_document_are_text(distance):
    audio = base("tiny-bare")
    ending = b"TAG".ljust(distance - 2, b"x") + b'"}'
    document = b'{"audio": "' + wrappers.b64(audio).encode() + b'", "id": "a' + ending
    result, output = repaired(document)
    assert output == audio and result.lost_seconds == 0


@pytest.mark.parametrize(
    ("name", "is_decoded"), [("transfer-json", True), ("json-nested", False), ("transfer-form-data", False)]
)
def test_a_lossless_repair_drops_no_field_of_a_wrapper(name, is_decoded):
    data = BY_NAME[name].data
    result, output = repaired(data, lossless=True)
    assert (result.ok, output != data) == (is_decoded, is_decoded)
    assert is_decoded or "repair.skipped" in codes(result.remaining)
