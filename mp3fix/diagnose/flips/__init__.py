"""Undoes single flipped bits in Layer III audio, with the music CRC and a second sign.

The music CRC is linear: a flipped bit changes it by an amount that depends only on the bit's distance from the end. So
the difference between the stored CRC and the true one, the *syndrome*, names the bit. But the amounts repeat every
32,767 bits, which leaves one *candidate* in each 4 KB, and any other damage gives such candidates half of the time.

A candidate is taken only if the frames themselves speak for it:

| Module      | Second sign                                                                                  |
|-------------|----------------------------------------------------------------------------------------------|
| `sites`     | Frames that fail, crack or break a rule of the side information no longer do                 |
| `gains`     | A gain that is far out of line returns to that of its neighbours                             |
| `checksum`  | None: it turns places in the file into effects on the CRC, and back                          |
| `search`    | None: it chooses                                                                             |

Every answer that has a second sign is a *guess*. After other damage, each guess fits the CRC by chance once in 65,536
times. So the guesses are counted, and nothing is restored if they are too many, or if more than one fits.

A bit is named by its position in the file: eight times its byte's offset, plus its place from the highest bit down.
"""
