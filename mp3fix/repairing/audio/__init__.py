"""The steps that change the frames and the VBR frame."""
