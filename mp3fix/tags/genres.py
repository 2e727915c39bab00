"""The genres that ID3v1 numbers: 0 to 79 in the original list, the rest added by Winamp."""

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

_OTHER = 12
_OTHER_SPELLINGS = {"alternrock": 40, "psychadelic": 67, "bebob": 85, "acapella": 123}


def _simplified(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def genre_number(text: str) -> int:
    """The number for a genre as ID3v2 or APE write it: "Rock", "17", "(17)" or "(17)Rock"."""
    text = text.strip()
    if not text:
        return NO_GENRE
    digits = text[1:].partition(")")[0] if text.startswith("(") else text
    if digits.isascii() and digits.isdigit() and len(digits) <= 3:
        return int(digits) if int(digits) < len(GENRES) else NO_GENRE
    numbers = {_simplified(name): number for number, name in enumerate(GENRES)} | _OTHER_SPELLINGS
    return numbers.get(_simplified(text), _OTHER)
