"""Takes the audio out of a file that holds other things too: JSON, form data or a transport stream."""
