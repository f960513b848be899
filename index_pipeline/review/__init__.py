"""Deciding whether a candidate may be published: doubts, holds, corrections and committee decisions."""
