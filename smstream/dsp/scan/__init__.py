"""Separation finds the emitters, and the geometry then says where they are."""
