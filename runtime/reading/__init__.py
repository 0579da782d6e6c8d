"""The one way in for points, tables and scenarios: any file or frame, as named columns of checked cells."""
