"""An inverse problem on planes, in parts that combine freely. It knows nothing of files."""
