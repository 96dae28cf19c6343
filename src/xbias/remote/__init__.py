"""Files and stores that are named by URLs. fsspec reaches them, and xbias works on local copies."""
