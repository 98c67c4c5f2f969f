"""A run beside the numbers of Aljaf & Cholis, arXiv:2512.12227."""
