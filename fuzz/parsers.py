"""A target for each parser. Each asserts what must hold of any input, and returns what it read."""

import base64
import io
import os
import re
from html.parser import HTMLParser

import mp3fix
from corpus import accidents, wrappers
from mp3fix.diagnose.diagnosis import Terms
from mp3fix.diagnose.transfers.encodings import find_base64, find_hex, find_swapped, find_utf8
from mp3fix.diagnose.transfers.http_body import find_broken_chunks, find_chunks, find_gzip
from mp3fix.diagnose.transfers.received import Received
from mp3fix.diagnose.transfers.text_mode import find_text_mode
from mp3fix.diagnose.transfers.wrappers.form_data import find_form_data
from mp3fix.diagnose.transfers.wrappers.json_text import find_json
from mp3fix.diagnose.transfers.wrappers.transport_stream import find_transport_stream
from mp3fix.io.manifest import Manifest
from mp3fix.io.source import WINDOW_SIZE, BytesSource
from mp3fix.model.budget import Budget
from mp3fix.model.limits import LimitExceeded, Limits
from mp3fix.mpeg import deviations, editing, frame, vbri, xing
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.allocation import forbidden_values
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.faults import IDLE_MISSING_TABLE, UNDECODABLE, UNSOUND
from mp3fix.mpeg.frame import may_be_audible
from mp3fix.mpeg.granule import check_main_data, has_position_over_7
from mp3fix.mpeg.passage import has_crack, passage_of
from mp3fix.mpeg.side_info import check_side_info, main_data_offset
from mp3fix.mpeg.spectrum import SILENCE
from mp3fix.repairing.harm.frames import plain_frames
from mp3fix.repairing.options import time_range
from mp3fix.sanitizing.clean_picture import Unfit, checked_picture, cleaned_picture
from mp3fix.sanitizing.clean_text import clean_text
from mp3fix.scanning.containers import is_wave, read_riff
from mp3fix.scanning.scanner import scan
from mp3fix.scanning.walker import Walker
from mp3fix.tags import ape as ape_format
from mp3fix.tags import id3v1 as id3v1_format
from mp3fix.tags import lyrics3 as lyrics3_format
from mp3fix.tags.charsets import nearest_letters
from mp3fix.tags.id3v2 import unsync
from mp3fix.tags.id3v2.convert import converted
from mp3fix.tags.id3v2.model import parse_header
from mp3fix.tags.id3v2.reader import read_tag
from mp3fix.tags.id3v2.writer import without_false_syncs, write_tag
from mp3fix.tags.leftovers import holds_a_value, is_from_a_tag, pieces_of_values
from mp3fix.tags.picture import START_OF_SCAN, read_picture
from mp3fix.tags.remnants import find_remnants
from mp3fix.tags.spoilt_pictures import picture_damage
from mp3fix.tags.values import GENRES, NO_GENRE, genre_number, read_date

LIMITS = Limits(inflated_size=1 << 20)


def budget_for(data):
    return Budget(LIMITS, len(data))


def _frame(data, layers):
    """The input as one frame of its header's length; None if its header is no use."""
    header = word(data, 0) | hdr.SYNC
    if not hdr.is_valid(header) or hdr.layer(header) not in layers:
        return None
    length = hdr.frame_length(header, max(48, len(data) & ~3))
    return (header.to_bytes(4, "big") + data[4:]).ljust(length, b"\0")[:length]


def _check_muting(whole):
    header = word(whole, 0)
    silent = frame.muted(whole, 0)
    assert len(silent) == len(whole) and frame.is_empty(silent, 0, header)
    if hdr.has_crc(header):
        assert frame.crc_syndrome(silent, 0, header) == 0
        for bit in frame.bits_that_mend_crc(whole) if frame.crc_syndrome(whole, 0, header) else ():
            flipped = frame.flip_bit(whole, bit)
            assert frame.crc_syndrome(flipped, 0, word(flipped, 0)) == 0


def _tally(walker):
    stretches = [(stretch.offset, stretch.end, stretch.faults) for stretch in walker.stretches]
    return (
        stretches,
        walker.bitrate_changes,
        walker.setting_changes,
        walker.protected_frames,
        walker.spare,
        walker.inexact_frames,
        walker.stuffed_frames,
        walker.uses_reservoir,
        walker.may_be_audible,
        {kind: tally.count for kind, tally in walker.deviations.by_kind.items()},
    )


def sync(data):
    """Headers, the search for frames, and the walk through many frames' codes at once."""
    deep = len(data) % 2 == 0
    layout = scan(BytesSource(data), LIMITS, deep)
    assert [span.offset for span in layout.spans] + [len(data)] == [0] + [span.end for span in layout.spans]
    one_by_one = Walker(deep, len(data) + 1)
    for run in layout.runs:
        frames = list(layout.frames(run.offset, run.end))
        assert len(frames) == run.frames and sum(len(whole) for _, whole in frames) == run.length
        one_by_one.start_run(run.free_length)
        for offset, whole in frames:
            assert hdr.continues(run.header, word(whole, 0))
            one_by_one.take(whole, 0, len(whole), offset)
    assert layout.limit or _tally(one_by_one) == _tally(layout.walker), (
        "frames give other results together than one by one"
    )
    return [(span.label, span.offset) for span in layout.spans]


def layer3(data):
    """Side information and Huffman codes."""
    whole = _frame(data, (3,))
    if whole is None:
        return None
    header = word(whole, 0)
    faults, claimed = check_side_info(whole, 0, header)
    _check_muting(whole)
    if faults & UNSOUND:
        return faults
    main = data[main_data_offset(header) :].ljust((claimed + 7) // 8, b"\0")
    outcome = check_main_data(whole, 0, header, main, 0)
    # The verdict must not depend on bytes that are not the frame's own.
    assert check_main_data(whole, 0, header, b"\xa5" + main, 1) == outcome
    other = check_main_data(whole, 0, header, main[: (claimed + 7) // 8] + b"\xff" * 9, 0)
    assert other == outcome
    mended = editing.without_idle_scale_factors(
        editing.without_idle_scfsi(editing.without_idle_tables(whole))
    )
    assert not deviations.of_side_info(mended, 0, header) & deviations.MENDABLE
    assert check_side_info(mended, 0, header) == (faults & ~IDLE_MISSING_TABLE, claimed)
    assert check_main_data(mended, 0, header, main, 0) == outcome, "respelling moved a code"
    is_intensity = hdr.is_mpeg1(header) and hdr.has_intensity_stereo(header)
    is_over_7 = is_intensity and has_position_over_7(whole, 0, header, main, 0)
    return faults, outcome, deviations.LimitCheck().check(whole, 0, header), is_over_7


def spectrum(data):
    """The reader of values and the walk through codes are written apart, and must end at the same bit."""
    whole = _frame(data, (3,))
    if whole is None:
        return None
    header = word(whole, 0)
    lender = whole[: main_data_offset(header)] + data[:511].ljust(511)
    passage = passage_of([lender, whole + data[len(whole) :]])
    levels = [passage.level(1, granule) for granule in range(passage.granules(1))]
    for granule, level in enumerate(levels):
        assert SILENCE <= level < 250
        if hdr.sample_rate(header) != 24000 and not (
            passage.side_fault(1, granule) or passage.is_empty(1, granule)
        ):
            ends_exactly = passage.lines(1, granule).end == passage.start(1, granule + 1)
            assert ends_exactly or passage.fault(1, granule), "the codes end elsewhere"
    return [round(level, 6) for level in levels], has_crack(passage, 1)


def allocation(data):
    whole = _frame(data, (1, 2))
    if whole is None:
        return None
    faults, used = frame.measure(whole, 0, word(whole, 0), len(whole))
    assert used <= len(whole) or faults & UNDECODABLE
    if len(whole) >= 40:
        _check_muting(whole)
    if faults:
        return faults, used
    forbidden = forbidden_values(whole, 0, word(whole, 0))
    assert forbidden_values(whole[:used] + b"\xff" * 9, 0, word(whole, 0)) == forbidden
    return used, forbidden, may_be_audible(whole, 0, word(whole, 0))


def vbr(data):
    """Xing, LAME and VBRI."""
    whole = _frame(data, (3,))
    offset = whole and frame.vbr_signature_offset(whole, 0, word(whole, 0), len(whole))
    if not offset:
        return None
    if whole.startswith(b"VBRI", offset):
        if len(whole) >= vbri.TABLE_OFFSET:
            written = vbri.parse_vbri(
                vbri.write_vbri_table(
                    vbri.write_vbri_counts(whole, 9, 7), len(data), lambda frame: 700 * frame
                )
            )
            assert (
                written[:2] == (9, 7) and written.table is not None and sum(written.table) <= 700 * len(data)
            )
        return vbri.parse_vbri(whole)
    parsed = xing.parse_xing(whole, offset)
    if not parsed.cut_short:
        rewritten = xing.write_xing(whole, parsed)
        again = xing.parse_xing(rewritten, offset)
        assert len(rewritten) == len(whole) and again[:6] == parsed[:6]
        assert parsed.lame is None or (
            again.lame[1:5] == parsed.lame[1:5]
            and again.lame.tag_crc in xing.tag_crcs(rewritten, again.lame_offset)
        )
    return parsed


def read_id3v2(data):
    header = parse_header(data)
    has_footer = header.major == 4 and len(data) >= 20 and data[-10:-7] == b"3DI"
    body = data[10 : len(data) - 10 * has_footer]
    return read_tag(header, body, data[-10:] if has_footer else b"", 0, budget_for(data))


def id3v2(data):
    assert unsync.unstuff(unsync.stuff(data)) == data and not unsync.has_false_sync(
        unsync.stuff(data) + b"\xff"
    )
    header = parse_header(data)
    if header is None or header.major not in (2, 3, 4):
        return None
    try:
        tag = read_id3v2(data)
        again = read_id3v2(write_tag(without_false_syncs(tag)))
    except LimitExceeded as limit:
        return limit.name
    assert all(0 <= issue.offset <= issue.offset + issue.length <= len(data) for issue in tag.issues), (
        tag.issues
    )
    # Damage can hide further damage, but a tag that was sound must read back the same.
    if not (tag.was_salvaged and again.was_salvaged):
        assert [(frame.id, frame.data) for frame in again.frames] == [
            (frame.id, frame.data) for frame in tag.frames
        ], "frames do not read back"
    return [issue[:4] for issue in tag.issues]


def id3v1(data):
    block = (b"TAG" + data[3:])[:128]
    fields = id3v1_format.parse_id3v1(block)
    written = fields.to_bytes()
    assert len(written) == 128 and id3v1_format.parse_id3v1(written) == fields
    assert not {"id3v1.stale-bytes", "id3v1.truncated"} & {
        issue.code for issue in id3v1_format.check_id3v1(written, 0)
    }
    return (
        fields.values(),
        id3v1_format.looks_like_id3v1(block),
        id3v1_format.check_id3v1(block, 0),
        id3v1_format.extension_values(data),
    )


def ape(data):
    has_header = ape_format.parse_boundary(data) is not None
    has_footer = len(data) >= 32 * (1 + has_header) and ape_format.parse_boundary(data[-32:]) is not None
    if not (has_header or has_footer):
        return None
    tag = ape_format.parse_ape(data, 0, has_header, has_footer, budget_for(data))
    if not any("no item" in issue.message for issue in tag.issues):
        boundary = ape_format.parse_boundary((tag.mended or data)[-32:] if tag.mended or has_footer else data)
        assert boundary.items == len(tag.items), "the item count is wrong and stays so"
    if tag.mended:
        again = ape_format.parse_ape(tag.mended, 0, has_header, True, budget_for(data))
        assert again.mended is None and again.items == tag.items
    return tag.issues, [item.text for item in tag.items]


def lyrics3(data):
    data = lyrics3_format.SIGNATURE + data[11:]
    length = lyrics3_format.block_length(data, budget_for(data))
    assert length <= len(data)
    if not length:
        return None
    block = lyrics3_format.parse_lyrics3(data[:length], 0, budget_for(data))
    if block.mended:
        again = lyrics3_format.parse_lyrics3(block.mended, 0, budget_for(data))
        assert again.mended is None and again.fields == block.fields
    return block


def riff(data):
    if not is_wave(data):
        return None
    wave = read_riff(BytesSource(data), 0, budget_for(data))
    end = 12
    for chunk in wave.chunks:
        assert end + 8 <= chunk.start <= end + 9 and chunk.start <= chunk.end <= len(data)
        end = chunk.end
    return wave


def picture(data):
    read = read_picture(data, budget_for(data))
    assert read.end <= len(data)
    if damage := picture_damage(data, 3, budget_for(data)):
        return read[:5], damage
    try:
        clean = cleaned_picture(data, checked_picture(data, budget_for(data)))
    except Unfit as reason:
        return read[:5], str(reason)
    again = checked_picture(clean, budget_for(data))
    assert again.end == len(clean) and cleaned_picture(clean, again) == clean
    assert picture_damage(clean, 3, budget_for(data)) is None
    return read[:5], len(clean)


def jpeg(data):
    """The walk over the scans. Whatever is put after a scan or a restart interval must go again."""
    picture_damage(data, 3, budget_for(data))
    try:
        read = checked_picture(data, budget_for(data))
        clean = cleaned_picture(data, read)
    except Unfit as reason:
        return str(reason)
    if read.format != "jpeg":
        return None
    stuffed = b"\xff\xd8"
    for kind, start, end in checked_picture(clean, budget_for(data)).segments:
        body_end = start + 2 + int.from_bytes(clean[start + 2 : start + 4], "big")
        stuffed += clean[start:body_end]
        if kind[0] == START_OF_SCAN:
            stuffed += re.sub(rb"(?=\xff[\xd0-\xd7])|\Z", b"spare", clean[body_end:end])
    for again in (clean, stuffed + b"\xff\xd9"):
        assert cleaned_picture(again, checked_picture(again, budget_for(data))) == clean
    return clean


class _WholeTextReader(HTMLParser):
    """Reads the text in one piece, as sanitize does not, and knows only what is plainly active."""

    def handle_starttag(self, tag, attrs):
        assert tag not in ("script", "style", "img", "video", "svg", "iframe", "link", "base"), tag
        for name, value in attrs:
            squeezed = re.sub("[\0- ]", "", value or "").lower()
            assert not (squeezed and re.fullmatch("on[a-z]+|src|background", name)), name
            assert not (name == "href" and squeezed.startswith(("javascript:", "data:"))), value
            assert not (name == "style" and "url(" in squeezed), value


def markup(data):
    """The allowlist of HTML, with a limit short enough for some inputs to be cut."""
    try:
        text = clean_text(data.decode("utf-8", "replace"), 400)
    except Unfit as reason:
        return str(reason)
    assert clean_text(text, 400) == text
    # What follows in a page must not be able to finish a tag.
    _WholeTextReader(convert_charrefs=False).feed(text + " onclick=x()>")
    return text


def _undone(data, *finders):
    """What each finder makes of the bytes; None where it finds nothing."""
    views, results = [], []
    case = Received(scan(BytesSource(data), LIMITS), Terms(LIMITS, discard_foreign=True), WINDOW_SIZE, views)
    for find in finders:
        try:
            recovery = find(case)
        except LimitExceeded:
            recovery = None
        if recovery:
            view = recovery.view
            origins = [view.to_base(offset) for offset in (0, view.size // 2, view.size)]
            assert origins == sorted(origins) and origins[0] >= 0 and origins[-1] <= len(data), find
            assert all(0 <= one.offset <= view.size for one in (*recovery.missing, *recovery.notes)), find
        results.append(recovery and recovery.view.read(0, recovery.view.size))
    for view in views:
        view.close()
    return results


def transfer(data):
    """The input as what came over the wire, and as what was sent."""
    finders = find_chunks, find_broken_chunks, find_hex, find_base64, find_utf8, find_text_mode, find_swapped
    finders += (find_gzip,)
    results = _undone(data, *finders)
    assert all(len(result) <= len(data) for result in results[:-1] if result), "decoding added bytes"
    sent = b"\xff" + data.ljust(24)
    encodings = (
        (find_chunks, accidents.chunked(sent, (1 + len(data) % 7, 20))),
        (find_base64, base64.encodebytes(sent)),
        (find_hex, wrappers.xxd(sent)),
        (find_utf8, accidents.from_windows_1252(sent)),
    )
    for find, encoded in encodings:
        assert _undone(encoded, find) == [sent], find
    return results


def json_text(data):
    """The input as a service's answer, and as the audio and the words in one."""
    (result,) = _undone(data, find_json)
    assert result is None or len(result) <= len(data), "decoding added bytes"
    sent = b"ID3" + data.ljust(24)
    answer = wrappers.document({"words": [f"a b {data.decode('latin-1')}"], "audio": wrappers.b64(sent)})
    assert _undone(answer, find_json) == [sent]
    return result


def form_data(data):
    """The input as an upload, and as the file in one."""
    (result,) = _undone(data, find_form_data)
    assert result is None or len(result) < len(data), "no framing went"
    sent = b"ID3" + data.replace(b"WebKit", b"")
    upload = b"".join(wrappers.resumable(wrappers.cut(sent, 200 + len(data) % 700))[::-1])
    assert _undone(upload, find_form_data) == [sent]
    return result


def transport_stream(data):
    """Only --discard-foreign leads here, which the whole-file targets do not give.

    The input serves as a stream, and as the time stamps of a sound one, whose frames they must not affect.
    """
    silence, muxer = b"\xff\xfd\x14\xc0".ljust(96, b"\0"), wrappers.Muxer()
    muxer.tables()
    for stamp in wrappers.cut(data[:32].ljust(32, b"\0"), 4):
        muxer.pes(silence, int.from_bytes(stamp, "big") / 45_000)
    assert _undone(b"".join(muxer.packets), find_transport_stream) == [silence * 8]
    (frames,) = _undone(data, find_transport_stream)
    assert frames is None or len(frames) <= len(data), "taking the frames out added bytes"
    if frames is None:
        return None
    output = io.BytesIO()
    result = mp3fix.repair(data, output, discard_foreign=True)
    assert sum(span.length for span in result.spans) == len(data)
    assert all(0 <= one.offset <= one.offset + one.length <= len(data) for one in result.findings)
    assert result.lost_seconds >= 0 and result.changed == (output.getvalue() not in (b"", data))
    return frames, result.to_dict()


def remnants(data):
    try:
        found = find_remnants(data, 0, budget_for(data))
        for remnant in found:
            for major in (2, 3, 4) if remnant.content else ():
                content = converted(remnant.content, remnant.major, major, budget_for(data))
                assert content is None or len(content.frame.id) == (3 if major == 2 else 4)
    except LimitExceeded as limit:
        return limit.name
    edges = [0, *(edge for remnant in found for edge in (remnant.start, remnant.end)), len(data)]
    assert edges == sorted(edges), "remnants overlap, or lie outside the data"
    return [(remnant.name, remnant.start, remnant.end) for remnant in found]


def chains(data):
    frames = list(plain_frames(BytesSource(data), 0, len(data)))
    offsets = [one.offset for one in frames]
    assert offsets == sorted(set(offsets))
    for one in frames:
        assert hdr.is_valid(one.header) and data[one.offset : one.end] == one.data
        assert all(0 <= start < end <= one.end for start, end in one.places if one.plays)
    return [(one.offset, one.plays, one.places) for one in frames]


def leftovers(data):
    pieces = list(pieces_of_values(data))
    assert all(piece and piece.strip(b"\0") in data for piece in pieces), "a piece is not in the data"
    assert holds_a_value(data) or not (pieces or is_from_a_tag(data, is_at_a_tag=True))
    return pieces, holds_a_value(data)


def passages(data):
    try:
        start, end = time_range(data.decode("utf-8", "replace"))
    except ValueError as error:
        return str(error)
    assert 0 <= start < end
    return start, end


def values(data):
    """Dates, genres and transliteration."""
    text = data.decode("utf-8", "replace")
    date, genre, letters = read_date(text), genre_number(text), nearest_letters(text)
    assert date is None or read_date(date.time_stamp()).parts == date.parts
    assert genre < len(GENRES) or genre == NO_GENRE
    return date, genre, "".join(filter(None, letters)).encode("latin-1")


def manifest(data):
    """Whatever a backup folder's manifest holds, each record's texts can be given to the file system."""
    read = Manifest(data.splitlines())
    for name, record in read.records.items():
        assert name == record.backup and record.lost_seconds >= 0
        assert all(b"\0" not in os.fsencode(value) for value in record if isinstance(value, str))
    return (
        [ascii(record) for record in read.records.values()],
        read.has_unknown_lines,
    )
