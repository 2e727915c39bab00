"""Genres and dates, in the forms that taggers write them in any kind of tag.

ID3v1 numbers the genres: 0 to 79 are the original list, and Winamp added the rest. A date is read only where it has
just one reading.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

_NAMES = """
Blues; Classic Rock; Country; Dance; Disco; Funk; Grunge; Hip-Hop; Jazz; Metal; New Age; Oldies; Other;
Pop; R&B; Rap; Reggae; Rock; Techno; Industrial; Alternative; Ska; Death Metal; Pranks; Soundtrack;
Euro-Techno; Ambient; Trip-Hop; Vocal; Jazz+Funk; Fusion; Trance; Classical; Instrumental; Acid; House;
Game; Sound Clip; Gospel; Noise; Alt. Rock; Bass; Soul; Punk; Space; Meditative; Instrumental Pop;
Instrumental Rock; Ethnic; Gothic; Darkwave; Techno-Industrial; Electronic; Pop-Folk; Eurodance; Dream;
Southern Rock; Comedy; Cult; Gangsta Rap; Top 40; Christian Rap; Pop/Funk; Jungle; Native American;
Cabaret; New Wave; Psychedelic; Rave; Showtunes; Trailer; Lo-Fi; Tribal; Acid Punk; Acid Jazz; Polka;
Retro; Musical; Rock & Roll; Hard Rock; Folk; Folk-Rock; National Folk; Swing; Fast-Fusion; Bebop; Latin;
Revival; Celtic; Bluegrass; Avantgarde; Gothic Rock; Progressive Rock; Psychedelic Rock; Symphonic Rock;
Slow Rock; Big Band; Chorus; Easy Listening; Acoustic; Humour; Speech; Chanson; Opera; Chamber Music;
Sonata; Symphony; Booty Bass; Primus; Porn Groove; Satire; Slow Jam; Club; Tango; Samba; Folklore; Ballad;
Power Ballad; Rhythmic Soul; Freestyle; Duet; Punk Rock; Drum Solo; A Cappella; Euro-House; Dance Hall;
Goa; Drum & Bass; Club-House; Hardcore; Terror; Indie; BritPop; Afro-Punk; Polsk Punk; Beat;
Christian Gangsta Rap; Heavy Metal; Black Metal; Crossover; Contemporary Christian; Christian Rock;
Merengue; Salsa; Thrash Metal; Anime; JPop; Synthpop; Abstract; Art Rock; Baroque; Bhangra; Big Beat;
Breakbeat; Chillout; Downtempo; Dub; EBM; Eclectic; Electro; Electroclash; Emo; Experimental; Garage;
Global; IDM; Illbient; Industro-Goth; Jam Band; Krautrock; Leftfield; Lounge; Math Rock; New Romantic;
Nu-Breakz; Post-Punk; Post-Rock; Psytrance; Shoegaze; Space Rock; Trop Rock; World Music; Neoclassical;
Audiobook; Audio Theatre; Neue Deutsche Welle; Podcast; Indie Rock; G-Funk; Dubstep; Garage Rock; Psybient
"""
GENRES = tuple(name.strip() for name in _NAMES.split(";"))
NO_GENRE = 255

OTHER_GENRE = 12

_OTHER_SPELLINGS = {
    "AlternRock": 40,
    "Alternative Rock": 40,
    "Gangsta": 59,
    "Native US": 64,
    "Psychadelic": 67,
    "Bebob": 85,
    "Humor": 100,
    "Acapella": 123,
    "A Capella": 123,
    "Goa Trance": 126,
    "DnB": 127,
    "Hardcore Techno": 129,
    "Rhythm & Blues": 14,
    "RnB": 14,
    "Audio Theater": 184,
    "World": 181,
}
# ID3v2.3 puts numbers in brackets before the text, as it does RX and CR for a remix and a cover.
_REFERENCE = r"\(([0-9]{1,9}|RX|CR)\)"
_LONGEST = 1024


def _simplified(name: str) -> str:
    """The same for "Drum & Bass", "drum and bass" and "Drum'n'Bass"."""
    words = re.findall("[^\\W_]+", name.casefold())
    return "".join(word for word in words if word not in ("and", "n"))


def _candidates(text: str) -> Iterator[str]:
    """The references first, then the text as a whole, and then each of the names that it lists."""
    while reference := re.match(_REFERENCE, text):
        yield reference[1]
        text = text[reference.end() :].lstrip()
    yield text
    yield from map(str.strip, re.split("[/;,|]", text))


def genre_number(text: str) -> int:
    """The number for a genre as ID3v2 or APE write it: "Rock", "17", "(RX)(17)Rock", or several apart by zeros.

    Of several, the first that has a number of its own counts. OTHER_GENRE is for a name that has none.
    """
    numbers = {_simplified(name): number for number, name in enumerate(GENRES)}
    numbers |= {_simplified(name): number for name, number in _OTHER_SPELLINGS.items()}
    found = NO_GENRE
    for value in text[:_LONGEST].split("\0"):
        for candidate in filter(None, _candidates(value.strip())):
            if candidate.isascii() and candidate.isdigit():
                number = int(candidate) if int(candidate) < len(GENRES) else NO_GENRE
            else:
                number = numbers.get(_simplified(candidate), OTHER_GENRE)
            if number not in (OTHER_GENRE, NO_GENRE):
                return number
            found = min(found, number)
    return found


_YEAR = "(?P<year>[12][0-9]{3})"
_TIME = r"(?:[T ]+(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}))?"
# Fractions of a second and a time zone.
_REST = r"(?P<rest>(?:[.,][0-9]+)? ?(?:Z|UTC|GMT|[+-][0-9]{2}(?::?[0-9]{2})?)?))?"
_COMPACT_TIME = "(?:T?(?P<hour>[0-9]{2})(?P<minute>[0-9]{2})(?P<second>[0-9]{2})?(?P<rest>Z?))?"
_YEAR_FIRST = (
    f"{_YEAR}(?:[-/.: ](?P<month>[0-9]{{1,2}})(?:[-/.: ](?P<day>[0-9]{{1,2}}){_TIME}{_REST})?)?",
    f"{_YEAR}(?P<month>[0-9]{{2}})(?P<day>[0-9]{{2}}){_TIME}{_REST}",
    f"{_YEAR}(?P<month>[0-9]{{2}})(?P<day>[0-9]{{2}}){_COMPACT_TIME}",
)
_YEAR_LAST = f"([0-9]{{1,2}})[-/.]([0-9]{{1,2}})[-/.]{_YEAR}"
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_RANGES = (range(1000, 3000), range(1, 13), range(1, 32), range(24), range(60), range(60))
_SEPARATORS = ("", "-", "-", "T", ":", ":")


class Date(NamedTuple):
    # The year, and as many of month, day, hour, minute and second as it has.
    parts: tuple[int, ...]
    # What ID3v2 has no place for, such as a time zone.
    rest: str = ""

    def time_stamp(self) -> str:
        """In the form of ID3v2.4."""
        return "".join(
            f"{separator}{part:02}" for separator, part in zip(_SEPARATORS, self.parts, strict=False)
        )


def read_date(text: str) -> Date | None:
    """None unless all of the text is a date. 03/04/2005 is none, as it may be in March or in April."""
    text = text.strip()
    for pattern in _YEAR_FIRST:
        if found := re.fullmatch(pattern, text):
            parts = tuple(int(found[name]) for name in _PARTS if found[name])
            return _checked(Date(parts, (found["rest"] or "").strip()))
    if found := re.fullmatch(_YEAR_LAST, text):
        first, second, year = map(int, found.groups())
        readings = {_checked(Date((year, first, second))), _checked(Date((year, second, first)))} - {None}
        return readings.pop() if len(readings) == 1 else None
    return None


def _checked(date: Date) -> Date | None:
    is_possible = all(part in allowed for part, allowed in zip(date.parts, _RANGES, strict=False))
    return date if is_possible else None


def has_its_day(year: int, month: int, day: int) -> bool:
    """Whether a month has so many days."""
    is_leap_year = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if month == 2:
        return day <= 28 + is_leap_year
    return day <= (30 if month in (4, 6, 9, 11) else 31)
