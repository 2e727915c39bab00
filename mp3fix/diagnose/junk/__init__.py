"""Says what each piece of junk is: garbage, a cut frame, other audio, or sectors of another MP3."""
