"""Equations of converter stations and their controls, in per unit."""
