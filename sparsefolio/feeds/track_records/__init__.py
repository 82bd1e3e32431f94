"""A track record from a file or a frame: an account's values, its returns, or dated positions."""

from sparsefolio.feeds.track_records.reading import read_track_record
from sparsefolio.feeds.track_records.record import TrackRecord

__all__ = ["TrackRecord", "read_track_record"]
