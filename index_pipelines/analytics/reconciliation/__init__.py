"""Holds our levels against published ones, and tries explanations for each break."""
