"""Compilation, its cache, threads and SIMD registers."""
