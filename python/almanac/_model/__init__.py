"""From maps to a statistical model: fields, groups, bands and theories."""
