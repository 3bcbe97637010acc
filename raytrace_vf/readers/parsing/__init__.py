"""What the formats share in being read: text, words, XML, includes and tables."""
