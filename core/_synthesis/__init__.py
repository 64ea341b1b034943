"""Synthesis is one sequence: compile, solve, quantise, certify, diagnose. `sequence` runs the steps."""
