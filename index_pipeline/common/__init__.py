"""Small tools that know nothing about indices."""
