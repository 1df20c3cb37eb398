"""Users' columns to small integer codes, and back."""
