"""Migrations. Each earlier format has a folder, which turns its files into those of the next."""
