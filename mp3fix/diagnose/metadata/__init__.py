"""Reads and checks what stands beside the audio: VBR headers, the text and the remains of tags, and the note of a loss."""
