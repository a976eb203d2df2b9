"""R's own files: any serialised object, and the data frames among them."""
