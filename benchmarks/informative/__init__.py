"""Informative data: the proposals against pCN, and on two outside data sets."""
