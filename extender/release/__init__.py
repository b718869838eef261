"""`snugfit release` backs snugfit out of a cluster, with nothing but the API."""
