"""Works out how much audio a file has lost, and where.

A file cannot show what is no longer in it. So loss is inferred from two kinds of evidence: what the file says that
it should hold, and the marks that an accident leaves on the frames beside it.

Audio is lost in three ways:

| Word      | Meaning                                                  | Example                                |
|-----------|----------------------------------------------------------|----------------------------------------|
| Gap       | Junk that stands where frames were                       | A disk sector that reads as zeros      |
| Shortfall | Frames that are counted but gone, with no junk in place  | A download that stopped half way       |
| Damage    | Frames that are there, but cannot be played as encoded   | The frames on either side of that gap  |

Read the modules in this order:

| Module       | Questions                                                                                             |
|--------------|-------------------------------------------------------------------------------------------------------|
| `witnesses`  | How many frames does the file say that each part should have, and is that to be believed?             |
| `habits`     | What does this encoder do in every frame, which is then no sign of damage?                            |
| `frame_ends` | What does the last frame before junk show? Was the file cut, or did its encoder leave that short?     |
| `gaps`       | Did a piece of junk replace frames, or was it only put between or before them?                        |
| `account`    | How do the missing frames divide among gaps, cut frames and shortfalls?                               |
| `damage`     | Which of the frames that are there must be muted, under what code, and how much of each can be kept?  |

Some words of the format, as they are used here:

- A **run** is a row of adjacent frames of one format. **Junk** is whatever is neither a frame nor a tag.
- A Layer III frame may keep the start of its audio data in the unused ends of the frames before it, the
  **reservoir**. It then **borrows**. So a gap also ruins the first frames after it, and they fit the reservoir
  exactly only if nothing is missing.
- That data is one or two **granules** of Huffman codes for each channel, and the frame states each one's length. If
  the codes stop before that length, the granule has a **loose end**. That is **stuffed** if the spare bits are a long
  run of ones, which is legal, and otherwise **inexact**. A run of under twelve ones is **short stuffing**: it may be
  either, so the frame counts as inexact, and the encoder as one that stuffs.
- The codes give the granule's 576 **lines**, the strengths of its frequencies.
- A **VBR frame** is a silent first frame with a Xing or VBRI header, which counts the frames and bytes after it. LAME
  adds the **music CRC**, a checksum of those frames.
- A **fill** is junk of one byte over and over. **Filler** is what an encoder writes into bytes that it has no use for.
  The **remains** of a tag or a VBR frame are the pieces of it that are whole in junk.
- **TLEN** is the length in an ID3v2 tag. **RIFF** is the WAV container, which may be wrapped around the frames.
- A **slot** is the unit by which a padded frame is longer: one byte, or four in Layer I.
- **LAME** is the commonest encoder, and the most exact. **Shine** is a simple one that uses no reservoir, stuffs its
  granules, and leaves its last frame up to three bytes short. A **remuxer**, such as `ffmpeg -c copy`, copies frames
  and writes a new VBR frame. It copies LAME's name too, so the name alone shows only who coded the audio.
  `Lame.is_lames_own` shows that LAME wrote the tag, and `VbrFrame.is_encoders_own` that nobody has changed its counts.

And what the scan hands over, in a `Layout`:

- A **stretch** is adjacent frames with the same faults. An **oddity** is a frame that breaks no rule, but whose header
  differs from the one before as if by a flipped bit.
- A run's **handover** says how its first frames fit the reservoir that the run before it left. Its **context** is the
  offset of one of its last 64 frames, from which they can be read again.
- A **cut frame** is junk that is the start of a frame, with no frame directly after it. A **short frame** is one that
  has all the audio that its encoder wrote. A **seam** is the tags and VBR frames where two files were joined.
- Each span's `frame` is the number of audio frames before it. So junk whose `frame` is 0 comes before the audio.
- The type `Gap` holds any piece of junk with the runs beside it. It is a candidate until it is given its `frames`.
"""
