"""The parts of paper_study.py."""
