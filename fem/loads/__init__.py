"""Loads as plain functions of position, time and temperature."""
