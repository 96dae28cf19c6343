"""Files and stores that are named by URLs. What is read of them comes through a cache on the disk.

The rest of xbias knows a URL by a path in that cache (``fetching.py``). The path holds either a
whole copy, or a stand-in for a Zarr store or NetCDF-4 file that is fetched in parts as it is read.
"""
