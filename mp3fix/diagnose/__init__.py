"""From a layout to a diagnosis: what the junk is, what can be restored, and what is damaged or lost."""
