"""The walk through Huffman codes, against a reader that takes them one bit at a time."""

import random
from concurrent.futures import ThreadPoolExecutor
from math import isqrt

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mp3fix
from corpus.streams import base
from mp3fix.mpeg.huffman_tables import LINBITS, PAIR_CODES, QUADRUPLE_CODES
from mp3fix.mpeg.lockstep import QUADRUPLE_TABLE_A, QUADRUPLE_TABLE_B, READ_AHEAD, Lockstep, region

PAIR_TABLES = sorted({*PAIR_CODES, *LINBITS})
QUADRUPLE_TABLES = [QUADRUPLE_TABLE_A, QUADRUPLE_TABLE_B]


def extra_bits_by_code(table):
    if table in QUADRUPLE_TABLES:
        codes = QUADRUPLE_CODES[QUADRUPLE_TABLES.index(table)].split()
        return {code: f"{values:b}".count("1") for values, code in enumerate(codes)}
    codes = PAIR_CODES[table if table < 16 else table & 24].split()
    return {
        code: sum(
            (value > 0) + LINBITS.get(table, 0) * (value == 15) for value in divmod(index, isqrt(len(codes)))
        )
        for index, code in enumerate(codes)
    }


EXTRA_BITS = {table: extra_bits_by_code(table) for table in PAIR_TABLES + QUADRUPLE_TABLES}


def bits_left_by_reading(text, regions):
    for table, symbols in regions:
        for _ in range(symbols if table else 0):
            code = next((text[:size] for size in range(1, 20) if text[:size] in EXTRA_BITS[table]), None)
            if code is None or len(code) + EXTRA_BITS[table][code] > len(text):
                return len(text) if table in QUADRUPLE_TABLES else -1
            text = text[len(code) + EXTRA_BITS[table][code] :]
    return len(text)


def bits_left_by_walking(granules, start=0):
    lanes, text = Lockstep(len(granules)), "1" * start
    for bits, regions in granules:
        plan = sum(region(index, *part) for index, part in enumerate(regions))
        lanes.add(len(text), len(text) + len(bits), plan)
        text += bits
    size = len(text) // 8 + 1 + READ_AHEAD
    lanes.walk(int(text.ljust(8 * size, "1"), 2).to_bytes(size, "big"))
    return [lanes.bits_left(number) for number in range(len(granules))]


@pytest.mark.parametrize("table", PAIR_TABLES)
def test_every_code_of_every_table_has_its_length(table):
    regions = [(0, 0), (table, 1), (0, 0), (QUADRUPLE_TABLE_A, 0)]
    for filler in "01":
        symbols = [code + filler * extra for code, extra in EXTRA_BITS[table].items()]
        for change, expected in ((lambda s: s, 0), (lambda s: s + "010", 3), (lambda s: s[:-1], -1)):
            granules = [(change(symbol), regions) for symbol in symbols]
            assert bits_left_by_walking(granules) == [expected] * len(symbols)


def random_granule(rng):
    """Codes are drawn evenly, so long ones are far more common than in music."""
    regions = [(rng.choice([0, *PAIR_TABLES]), rng.choice([0, 1, 2, 5, rng.randrange(29)])) for _ in range(3)]
    regions.append((rng.choice(QUADRUPLE_TABLES), rng.choice([0, 3, 30])))
    text = ""
    for table, symbols in regions:
        for code, extra in rng.choices(list(EXTRA_BITS[table].items()), k=symbols) if table else ():
            text += code + "".join(rng.choices("01", k=extra))
    noise = "".join(rng.choices("01", k=rng.randrange(20)))
    cut = rng.randint(0, len(text))
    return rng.choice([text, text + noise, text[:-3], text[:cut] + noise + text[cut:]])[:4095], regions


@given(st.integers(0, 1 << 32), st.sampled_from([1, 2, 30]), st.integers(0, 7))
def test_granules_stop_where_a_plain_reader_stops(seed, count, start):
    rng = random.Random(seed)
    granules = [random_granule(rng) for _ in range(count)]
    assert bits_left_by_walking(granules, start) == [bits_left_by_reading(*granule) for granule in granules]


def test_the_largest_granule_fits_a_lane():
    regions = [(1, 288), (0, 0), (0, 0), (QUADRUPLE_TABLE_A, 0)]
    assert bits_left_by_walking([("1" * 4095, regions)]) == [4095 - 288]


def test_threads_that_walk_at_once_get_their_own_results():
    song = base("long-bare")
    places = range(1000, len(song) - 100, len(song) // 24)
    files = [song[:at] + bytes(64) + song[at + 64 :] for at in places]
    alone = [mp3fix.validate(data, deep=True) for data in files]
    assert len({report.findings for report in alone}) > len(files) // 2
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda data: mp3fix.validate(data, deep=True), files * 3)) == alone * 3
