"""Each rover epoch meets those of its bases and its second antenna."""
