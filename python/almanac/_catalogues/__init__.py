"""From a catalogue's rows to a map, with the checks on both."""
