"""The bundled cases, one function a file, in PYPOWER's style."""
