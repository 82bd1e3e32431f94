"""The verdict on track records that were made elsewhere."""
