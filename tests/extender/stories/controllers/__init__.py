"""Small controllers, which make and remake pods as the real ones do, and play their kubelet."""
