"""Guards a library over time: what each file was, what has changed, and which copies can restore it."""
