"""The values that all layers share: reports, results, issues and limits."""
