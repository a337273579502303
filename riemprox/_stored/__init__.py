"""What opens the files and pickles of earlier releases. Nothing here serves old programs."""
