"""The drawings behind `pypower_mf.plot`."""
