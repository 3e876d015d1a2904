"""One SQL file for each format version. A released file is never edited: a change is a new file."""
