"""The harm check: a second reading of the bytes that a plan takes away, which shares none of the plan's beliefs."""
