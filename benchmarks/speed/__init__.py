"""The figures of docs/performance.md. Each function yields rows of (measure, result, target)."""
