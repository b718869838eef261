"""`snugfit release`: backing out, with nothing but the API."""
