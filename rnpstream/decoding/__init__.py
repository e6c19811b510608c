"""How records become events: fields, times, filters and codecs."""
