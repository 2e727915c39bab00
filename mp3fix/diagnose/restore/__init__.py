"""Works out what damaged headers, signatures and single bits were, where the evidence leaves one answer."""
