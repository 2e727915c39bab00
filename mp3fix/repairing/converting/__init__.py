"""Plans the conversions of the audio that a user asks for: a constant bitrate, and a fresh Xing header."""
