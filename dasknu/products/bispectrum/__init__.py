"""The bispectra of cold and of all matter, beside their tree level."""
