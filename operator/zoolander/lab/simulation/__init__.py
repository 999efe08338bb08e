"""The real director, and what it is compared with, against a simulated store."""
